"""What a run of ``fit --out out`` has written."""

from skcollapse import Tariff

#: The report numbers policies by their rows in the file, whose first is the header.
FIRST_ROW = 2


def fitted():
    return Tariff.from_json("out/tariff.json")
