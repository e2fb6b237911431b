"""Covers are added up, so each must be a cost per unit of exposure."""

import math
from collections.abc import Mapping

from skcollapse.tariff import Tariff, predicted, with_unit

#: A typical rate below 1, and this many times below another amount of the plan, is a frequency.
MAX_RATIO = 100

_PREMIUM = "pure premium"
_ESCAPE = f"If it is one already, set its metadata['predicts'] to {_PREMIUM!r}."


def check_units(covers: Mapping[str, Tariff], amounts: list[float]) -> None:
    """Refuse a cover that is no pure premium. `amounts` are the plan's others, in money."""
    typical = {name: _typical_rate(tariff) for name, tariff in covers.items()}
    largest = max([*typical.values(), *amounts])
    for name, tariff in covers.items():
        rate = predicted(tariff)
        if tariff.link != "log":
            raise ValueError(f"Cover {name!r} gives a probability, and a plan needs a {_PREMIUM}.")
        if tariff.needs_offset:
            raise ValueError(
                f"Cover {name!r} was fitted with an offset, so its tables alone give no price. Fit "
                "that part as a table, through fixed."
            )
        if rate in ("claim frequency", "severity"):
            raise ValueError(
                f"Cover {name!r} is in other units: it gives the {with_unit(rate)}. A plan needs "
                f"the {_PREMIUM}, which is frequency * severity. {_ESCAPE}"
            )
        if rate != _PREMIUM and typical[name] < min(1, largest / MAX_RATIO):
            raise ValueError(
                f"Cover {name!r} seems to be in other units: a typical rate is "
                f"{typical[name]:.3g}, as for a claim frequency, where the plan has amounts such "
                f"as {largest:,.5g}. A plan needs the {_PREMIUM}. {_ESCAPE}"
            )


def _typical_rate(tariff: Tariff) -> float:
    tables = tariff.rating_tables.values()
    return tariff.base_rate * math.prod(table.relativity[table.base] for table in tables)
