"""Finding the columns that a flag lists. A column's own name may hold commas or ``=``."""

import re
from collections.abc import Iterable

from skcollapse.io import RawTable, name_key


def split_names(lists: Iterable[str]) -> list[str]:
    """The names in comma-separated `lists`."""
    return [name.strip() for text in lists for name in text.split(",") if name.strip()]


def is_column(table: RawTable, text: str) -> bool:
    """Whether the whole of `text` names a column."""
    return bool(text.strip()) and name_key(text) in map(name_key, table.names)


def find_all(table: RawTable, lists: Iterable[str], flag: str) -> list[str]:
    """The columns in comma-separated `lists`."""
    return list(dict.fromkeys(table.find(name.strip(), flag) for name in _items(table, lists)))


def find_summed(table: RawTable, text: str | None, flag: str) -> list[str]:
    """The columns in ``A,B`` or ``A+B``, or the one that has that name."""
    if text is None:
        return []
    names = [text] if is_column(table, text) else re.split("[,+]", text)
    return [table.find(name.strip(), flag) for name in names]


def surely_named(*texts: str | None) -> list[str]:
    """Those of `texts` that are one column's name, which is known before the header is found."""
    return [text for text in texts if text and not re.search("[,+]", text)]


def find_with_value(table: RawTable, text: str, flag: str) -> tuple[str, str | None]:
    """The column and the value in ``COL=VALUE``, or in a bare ``COL``."""
    if "=" not in text or is_column(table, text):
        return table.find(text.strip(), flag), None
    name, _, value = text.partition("=")
    return table.find(name.strip(), flag), value.strip()


def find_keys(table: RawTable, lists: Iterable[str]) -> dict[str, str]:
    """The book's columns in ``--on A,B=NAME``, each with its name in the claims file."""
    pairs = (find_with_value(table, item, "--on") for item in _items(table, lists))
    return {key: name or key for key, name in pairs}


def _items(table: RawTable, lists: Iterable[str]) -> list[str]:
    items = []
    for text in lists:
        is_whole = is_column(table, text) or is_column(table, text.partition("=")[0])
        items += [text] if is_whole and "," not in text.partition("=")[2] else split_names([text])
    return items
