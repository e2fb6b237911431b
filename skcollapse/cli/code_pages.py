"""Text that is not Unicode: read it where its code page is plain, and ask where it is not."""

import re

import charset_normalizer

from skcollapse.core.messages import warn
from skcollapse.core.text_files import decode

WESTERN = "cp1252"
CODE_PAGES = (WESTERN, "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949")

_FOREIGN_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5][\x80-\xbf]")


def decode_book(data: bytes, path: str, encoding: str | None) -> str:
    """The text in `data`. Without `encoding`, all its likeliest readings must be Western."""
    try:
        return decode(data, path, encoding)
    except UnicodeError:
        if encoding or _UTF8_LETTER.search(data):  # a mixture has no one right reading
            raise
        readings = _likeliest_readings(data)
        if WESTERN not in readings or not _decodes(data, WESTERN):
            raise
    for page, words in readings.items():
        for ours, theirs in zip(readings[WESTERN], words, strict=False):
            if ours != theirs:
                raise ValueError(
                    f"{path} is not UTF-8, and its code page cannot be told: --encoding {WESTERN} "
                    f"reads {ours!r}, and --encoding {page} reads {theirs!r}. Pass the right one."
                )
    warn(
        f"{path} is not UTF-8, and is read as {WESTERN}, which gives {readings[WESTERN][0]!r}. "
        "If that is wrong, pass --encoding."
    )
    return decode(data, path, WESTERN)


def _likeliest_readings(data: bytes) -> dict[str, list[str]]:
    """The words beyond ASCII, in each code page that makes the least mess of them."""
    words = b" ".join(dict.fromkeys(_FOREIGN_WORD.findall(data)))
    mess = {
        page: match.chaos
        for page in CODE_PAGES
        for match in charset_normalizer.from_bytes(words, cp_isolation=[page])
    }
    likeliest = [page for page in mess if mess[page] == min(mess.values())]
    return {page: words.decode(page, "replace").split(" ") for page in likeliest}


def _decodes(data: bytes, page: str) -> bool:
    return "\ufffd" not in data.decode(page, "replace")
