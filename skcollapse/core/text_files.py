"""Reading text files as people save them: in any encoding, with any usual delimiter."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
from pathlib import Path

from skcollapse.core.files import PathLike

DELIMITERS = ",;\t|"

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SIGNATURES = {b"PK\x03\x04": "a workbook or zip archive", b"\xd0\xcf\x11\xe0": "a workbook"}
_SAMPLE = 4096


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """The text of a file, which may be gzipped, with plain line ends and no byte-order mark.

    Unicode is recognised. A code page cannot be, and a wrong guess would change names without
    a sign, so it needs `encoding`.
    """
    data = Path(path).expanduser().read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    if kind := _SIGNATURES.get(data[:4]):
        raise ValueError(f"{path} is {kind}, not text. Save it as CSV.")
    encoding = _unicode_form(data) or encoding or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{path} is not {encoding} text: line {line} has the byte {data[error.start]:#x}. "
            "Save it as UTF-8, or give its encoding, such as encoding='cp1252'."
        ) from None
    if "\0" in text:
        raise ValueError(f"{path} is not text: it holds zero bytes.")
    text = unicodedata.normalize("NFC", text)  # macOS may write an accent apart from its letter
    # Joined files have marks in the middle, and DOS ended a file with Ctrl-Z.
    return re.sub("\r+\n|\r", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


def split_rows(text: str) -> list[list[str]]:
    """The rows of delimited text, with cells trimmed and empty rows left out.

    >>> split_rows("from; to\\n\\n01000 ;01020\\n")
    [['from', 'to'], ['01000', '01020']]
    """
    if declared := re.match(r'\s*"?sep=(.)"?\n', text):  # Excel's way to name the delimiter
        return _split(text[declared.end() :], declared[1])
    sample = "\n".join(text.strip().split("\n", _SAMPLE)[:_SAMPLE])
    counts = {mark: sum(len(row) > 1 for row in _split(sample, mark)) for mark in DELIMITERS}
    # Names often hold commas and seldom the other marks, so a tie goes to those.
    best = max(reversed(DELIMITERS), key=counts.__getitem__)
    return _split(text, best if counts[best] else " ")


def _split(text: str, delimiter: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = ([_trim(cell) for cell in row] for row in reader)
    return [row for row in rows if any(row)]


def _trim(cell: str) -> str:
    """A cell without stray spaces, or the ``="01000"`` that keeps zeros in a spreadsheet."""
    cell = cell.replace("\u200b", "").strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit and Latin letter.
    even, odd = data[:_SAMPLE:2].count(0), data[1:_SAMPLE:2].count(0)
    if abs(even - odd) > len(data[:_SAMPLE]) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
