"""How far a tariff's slopes can go before its rate leaves the range of a double."""

import math

from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.slope import Slope

#: exp(x) and its reciprocal are normal doubles for every x up to this.
_MAX_EXPONENT = 708


def slopes_of(tariff: BaseTariff) -> list[Slope]:
    """The terms that are not tables."""
    return [term for term in tariff.terms.values() if isinstance(term, Slope)]


def exponent_range(tariff: BaseTariff) -> tuple[int, int]:
    """The limits on the sum of ``coefficient * (x - origin)`` within which any row has a rate.

    Beyond them PostgreSQL aborts the whole query, and other engines return infinity.
    """
    prices = [table.prices.tolist() for table in tariff.rating_tables.values()]
    prices.append([tariff.base_rate])
    log_cheapest = sum(math.log(min(values)) for values in prices)
    log_dearest = sum(math.log(max(values)) for values in prices)
    lowest = -_MAX_EXPONENT - min(log_cheapest, 0)
    highest = _MAX_EXPONENT - max(log_dearest, 0)
    return math.ceil(lowest), math.floor(highest)
