"""Pricing a few records by plain look-ups, which is far quicker than building a frame of them.

Only values of a plain type that a table lists are priced here. Whatever needs a conversion, a
warning or an error is left to the frame, so the two ways cannot disagree.
"""

import datetime
import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from skcollapse.core import MIN_BOOK_ROWS
from skcollapse.inputs import Bands, Factor, Records, as_days
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.product import Term
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import FloatArray

#: A frame may round a larger whole number to a float.
_MAX_EXACT = 2**53

#: The exponential of more than this may overflow, which the frame reports.
_MAX_EXPONENT = 700

_NUMBERS = frozenset([int, float, bool, np.int32, np.int64, np.float64])

#: A table's columns, each with the function that gives the level of a value.
_Finders: TypeAlias = list[tuple[str, Callable[[Any], int]]]

# Kept apart from the tables, which are stored with their attributes.
_FINDERS: WeakKeyDictionary[RatingTable, _Finders] = WeakKeyDictionary()


def quote(base_rate: float, terms: Iterable[Term], records: Records) -> FloatArray | None:
    """Each record's base rate times its relativities; None if any of them needs a frame."""
    if len(records) >= MIN_BOOK_ROWS:  # a book, whose columns are checked for their units
        return None
    products = []
    try:
        for record in records:
            product = base_rate
            for term in terms:
                product *= _relativity(term, record)
            products.append(product)
    except LookupError:
        return None
    return np.array(products)


def _relativity(term: Term, record: Mapping[Any, Any]) -> float:
    if isinstance(term, Slope):
        exponent = term.coefficient * (float(_number(_value(record, term.name))) - term.origin)
        if exponent > _MAX_EXPONENT:
            raise LookupError
        return float(np.exp(exponent))  # math.exp may differ from it in the last digit
    if isinstance(term, Curve):
        return _on_curve(term, _value(record, term.name))
    if (finders := _FINDERS.get(term)) is None:
        finders = _FINDERS[term] = [(factor.name, _finder(factor)) for factor in term.factors]
    cell = [find(_value(record, name)) for name, find in finders]
    return term.relativity.item(term.grid.item(*cell))


def _on_curve(curve: Curve, value: Any) -> float:
    is_missing = curve.bands.has_missing and _is_missing(value)
    return curve.at(math.nan if is_missing else _number(value)).item()


def _value(record: Mapping[Any, Any], name: str) -> Any:
    if name not in record:  # a defaultdict would make one up
        raise LookupError
    return record[name]


def _finder(factor: Factor) -> Callable[[Any], int]:
    if isinstance(factor, Bands):
        return partial(_find_band, factor)
    return partial(_find_label, {level: code for code, level in enumerate(factor.members)})


def _find_label(codes: dict[Any, int], value: Any) -> int:
    if type(value) is str:
        return codes[value]
    return codes[None if _is_missing(value) else _number(value)]


def _find_band(bands: Bands, value: Any) -> int:
    if bands.has_missing and _is_missing(value):
        return bands.n_present
    if bands.holds == "dates":
        value = as_days(value) if type(value) in (str, datetime.date) else None
    return bisect_right(bands.edges, _number(value))


def _number(value: Any) -> float:
    if type(value) not in _NUMBERS or not -_MAX_EXACT < value < _MAX_EXACT:
        raise LookupError
    return value


def _is_missing(value: Any) -> bool:
    return value is None or (type(value) is float and math.isnan(value))
