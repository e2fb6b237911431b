"""What a run of ``fit --out out`` has written."""

from skcollapse import Tariff


def fitted():
    return Tariff.from_json("out/tariff.json")
