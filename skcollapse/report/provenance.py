"""Whether a tariff was fitted on the rows that a report is given."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcollapse.metrics import sum_by_code
from skcollapse.report.books import OTHER_BOOK, SEEN, TWIN, PricedBook
from skcollapse.tariff import RatingTable, Tariff

#: Two books are the same if no group's weight differs by more than this share of it.
SAME_WEIGHT = 1e-4


def with_true_bases(
    tariff: Tariff, books: list[PricedBook], given: Sequence[Any], in_sample: bool | None
) -> tuple[list[PricedBook], bool | None]:
    """`books` under the bases that they really have, and whether the fit saw the first.

    `given` has each book as the user passed it, and `in_sample` is the user's own answer.
    """
    main, *held_out = books
    if in_sample is None:
        in_sample = _was_fitted_on(tariff, [main])
    has_both = bool(held_out) and _was_fitted_on(tariff, books)
    if held_out and held_out[0].basis != TWIN:
        is_part = in_sample and _is_part_of(given[1], given[0])
        if has_both or is_part or _was_fitted_on(tariff, held_out):
            held_out = [replace(held_out[0], basis=SEEN)]
    if has_both:
        in_sample = True
    return [replace(main, basis=OTHER_BOOK) if in_sample is False else main, *held_out], in_sample


def _was_fitted_on(tariff: Tariff, books: Sequence[PricedBook]) -> bool | None:
    """Whether `books` together have the weights that the fit left in its tables.

    It is None for a tariff that has no such record. One table is proof enough, since others may
    have been fixed, or edited since.
    """
    tables = [t for t in tariff.rating_tables.values() if np.isfinite(t.weight).sum() > 1]
    if not tables or not {"estimator", "product_of"} & set(tariff.metadata):
        return None
    for table in tables:
        is_known = np.isfinite(table.weight)
        for weight in np.sum([_weights(table, book) for book in books], axis=0):
            if np.allclose(weight[is_known], table.weight[is_known], SAME_WEIGHT, atol=0):
                return True
    return False


def _is_part_of(part: Sequence[Any], whole: Sequence[Any]) -> bool:
    """Whether the X and y of `part` are rows of those of `whole`, as far as their index shows."""
    X, all_X = part[0], whole[0]
    if not (isinstance(X, pd.DataFrame) and isinstance(all_X, pd.DataFrame)):
        return False
    if not all_X.index.is_unique or (rows := all_X.index.get_indexer(X.index)).min() < 0:
        return False
    shared = X.columns.intersection(all_X.columns)
    has_same_y = np.array_equal(np.ravel(part[1]), np.ravel(whole[1])[rows])
    return has_same_y and X[shared].equals(all_X[shared].iloc[rows])


def _weights(table: RatingTable, book: PricedBook) -> list[np.ndarray]:
    """By group, each thing that a fit may have weighed it by."""
    weight = book.sample.weight
    exposure = weight if book.kept_offset is None else weight * np.exp(book.kept_offset)
    claims = weight if book.claims is None else book.claims[book.sample.kept]
    groups = book.experience.encode(table)
    candidates = (weight, exposure, claims, np.ones(len(weight)))
    return [sum_by_code(groups, values, table.n_groups) for values in candidates]
