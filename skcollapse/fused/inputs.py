"""Reading and checking what FusedLassoGrouper takes beyond the other transformers."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from skcollapse.core import (
    NIL_CLAIM_SHARE,
    Book,
    Cells,
    Likelihood,
    Response,
    check_severity_trend,
    check_some_cost,
    get_family,
    read_claim_costs,
    severity_trend,
)
from skcollapse.inputs import Cross
from skcollapse.utils import FloatArray

#: The most combinations of levels in one interaction.
MAX_LATTICE = 10_000


def read_lattice(book: Book, names: list[str]) -> Cross:
    """The levels of an interaction, if they are not too many."""
    cross = Cross(tuple(book.grouped[name] for name in names))
    if len(cross) > MAX_LATTICE:
        raise ValueError(
            f"The interaction {cross.name!r} has {' × '.join(map(str, cross.shape))} levels, and "
            f"the limit is {MAX_LATTICE} in all. Lower max_bins, or coarsen its columns first."
        )
    return cross


def check_grouped(name: str, grouped: Iterable[str], parameter: str) -> None:
    """Refuse a setting that would have no effect."""
    if name not in grouped:
        raise ValueError(
            f"{parameter} names column {name!r}, which is not grouped. Add it to columns or to "
            "interactions."
        )


def read_severity(book: Book, severity: ArrayLike | None) -> tuple[Cells, Likelihood] | None:
    """The gamma response of the rows with claims, which are its weights; if there is one."""
    if severity is None:
        aggregated = book.response.aggregated
        if aggregated is None or aggregated.severity is None:
            return None
        claimed = book.rows.take(book.rows.raw_weighted_y > 0)
        cells = replace(aggregated.severity.cells, codes=claimed.codes, sizes=claimed.sizes)
        return cells, aggregated.severity.likelihood
    values = read_claim_costs(book.response, severity)
    claims = book.response.weight * book.response.y
    check_some_cost(float(claims @ values))
    check_severity_trend(severity_trend(book.response, values))
    kept = book.response.kept
    positive = _spread_to_nil_claims(values, claims)
    response = Response(get_family("gamma"), positive[kept], claims[kept])
    rows = response.cells(book.rows.codes, book.rows.sizes)
    return rows, response.likelihood()


def _spread_to_nil_claims(severity: FloatArray, claims: FloatArray) -> FloatArray:
    """A positive severity for every claim, with the same total cost.

    A gamma variable is never zero. Leaving nil claims out would overprice the risks that have
    many, since the frequency counts them. So each gets a token cost, taken from the paid claims.
    """
    nil = (claims > 0) & (severity == 0)
    token = NIL_CLAIM_SHARE * np.average(severity, weights=claims)
    moved_share = NIL_CLAIM_SHARE * claims[nil].sum() / claims.sum()
    return np.where(nil, token, severity * (1 - moved_share))
