"""Text that is not Unicode: read it where its code page is plain, and ask where it is not."""

import re

import charset_normalizer

from skcollapse.inputs import decode
from skcollapse.utils import warn

WESTERN = "cp1252"
CODE_PAGES = (WESTERN, "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949")

#: A reading is still likely if the share of it that looks like a mess is this close to the least.
MESS_MARGIN = 0.2

# In East Asian code pages, a character's second byte may be any ASCII from @ to ~.
_FOREIGN_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][@-~\x80-\xff]*")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}")
_UTF8_LETTER = re.compile(rb"[a-z][\xc3-\xc5][\x80-\xbf]")
_MIXED_SCRIPTS = re.compile("[a-z][\u0370-\u04ff\u3000-\uffef]|[\u0370-\u04ff\u3000-\uffef][a-z]")


def decode_book(data: bytes, path: str, encoding: str | None) -> str:
    """The text in `data`. Without `encoding`, every likely reading must be the Western one."""
    try:
        return decode(data, path, encoding)
    except UnicodeError:
        # A mixture of UTF-8 and a code page has no right reading.
        readings = {} if encoding or _UTF8_LETTER.search(data) else _likely_readings(data)
        if not readings:
            raise
    spellings = list(zip(*readings.values(), strict=False))
    disputed = next((words for words in spellings if len(set(words)) > 1), None)
    if disputed or WESTERN not in readings:
        pairs = zip(readings, disputed or spellings[0], strict=True)
        choices = ", ".join(f"encoding={page!r} reads {word!r}" for page, word in pairs)
        raise ValueError(f"{path} is not UTF-8, and its code page cannot be told: {choices}.")
    warn(
        f"{path} is not UTF-8, and is read as {WESTERN}, which gives {readings[WESTERN][0]!r}. "
        "If that is wrong, pass encoding=."
    )
    return decode(data, path, WESTERN)


def _likely_readings(data: bytes) -> dict[str, list[str]]:
    """The words beyond ASCII in each code page that makes sense of them, the likeliest first."""
    words = b" ".join(dict.fromkeys(_FOREIGN_WORD.findall(data)))
    matches = {
        page: match
        for page in CODE_PAGES
        for match in charset_normalizer.from_bytes(words, cp_isolation=[page], threshold=10)
        if not _MIXED_SCRIPTS.search(str(match))
    }
    if _NOT_WESTERN.search(words):
        matches.pop(WESTERN, None)
    ranked = sorted(matches, key=lambda page: matches[page].chaos)
    return {
        page: str(matches[page]).split(" ")
        for page in ranked
        if matches[page].chaos <= matches[ranked[0]].chaos + MESS_MARGIN
    }
