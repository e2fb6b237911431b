"""The copy of a tariff that a CSV file or workbook carries, from which its changes are found."""

import base64
import json
import zlib
from collections.abc import Iterable
from typing import Any, TypeVar

from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.exports.json_reader import read_document
from skcollapse.tariff.exports.json_writer import to_document

T = TypeVar("T", bound=BaseTariff)

#: Each piece fits a cell, and starts with a letter so that it is no formula.
_PIECE_LENGTH = 30_000
_PREFIX = "z"
_MAX_BYTES = 100_000_000


def pack(tariff: BaseTariff, layout: dict[str, Any]) -> list[str]:
    """The tariff's JSON and a file's `layout`, compressed into texts that spreadsheets keep."""
    content = json.dumps({"tariff": to_document(tariff), "layout": layout})
    text = base64.b64encode(zlib.compress(content.encode())).decode()
    return [_PREFIX + text[i : i + _PIECE_LENGTH] for i in range(0, len(text), _PIECE_LENGTH)]


def unpack(cls: type[T], pieces: Iterable[object]) -> tuple[T, dict[str, Any]]:
    """What `pack` was given."""
    text = "".join(str(piece).strip().removeprefix(_PREFIX) for piece in pieces)
    try:
        content = json.loads(zlib.decompressobj().decompress(base64.b64decode(text), _MAX_BYTES))
        document = content["tariff"]
        layout = dict(content["layout"])
    except (ValueError, KeyError, TypeError, zlib.error):
        raise ValueError(
            "its record of the exported tariff is damaged. Copy that from a new export."
        ) from None
    return read_document(cls, document), layout
