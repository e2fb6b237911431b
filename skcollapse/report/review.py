"""Everything that a report is about."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skcollapse.inputs import Factor
from skcollapse.metrics import (
    Periods,
    changes_by_group,
    summarise_changes,
    summarise_groups,
    summarise_tables,
)
from skcollapse.report.books import PricedBook
from skcollapse.report.current import Current
from skcollapse.report.markup import Html, shorten, tag
from skcollapse.tariff import Tariff, Wording
from skcollapse.utils import FloatArray, IntArray

MAX_LISTED_CELLS = 3

#: If a table has a longer label than this, its charts name its groups by their numbers.
MAX_TICK_LENGTH = 24


@dataclass(frozen=True, eq=False)
class Review:
    """A tariff, and what it is judged by.

    Attributes
    ----------
    model : TariffRegressor or None
        The fit that the tariff came from, perhaps before edits.
    books : list of PricedBook
        The training book, and then the hold-out if there is one.
    is_fitted_book : bool or None
        Whether the tariff was fitted on the first of `books`, if that is known.
    """

    tariff: Tariff
    model: Any
    books: list[PricedBook]
    periods: Periods
    current: Current | None
    is_fitted_book: bool | None

    @property
    def training(self) -> PricedBook:
        """The main book, which is normally the one that the tariff was fitted on."""
        return self.books[0]

    @cached_property
    def wording(self) -> Wording:
        """The committee's words for the tariff's groups."""
        return Wording(self.tariff)

    @cached_property
    def tables(self) -> pd.DataFrame:
        """A row for each term, the most important first."""
        return summarise_tables(self.tariff, self.training.experience)

    @cached_property
    def groups(self) -> dict[str, pd.DataFrame]:
        """By table, a row for each group, with its experience in the training book."""
        tables = self.tariff.rating_tables
        return {name: summarise_groups(t, self.training.experience) for name, t in tables.items()}

    @cached_property
    def impact(self) -> pd.Series:
        """How the prices of the training book move from the current ones."""
        return summarise_changes(self.training.sample, self.old_rates).iloc[0]

    @cached_property
    def changes(self) -> pd.DataFrame:
        """How the premium of each group of each table moves from the current one."""
        return changes_by_group(self.tariff, self.training.experience, self.old_rates)

    @property
    def old_rates(self) -> FloatArray:
        """The current rates of the training book, in the new ones' terms."""
        assert self.current is not None
        return self.current.scale * self.current.rates[0]

    @property
    def change_name(self) -> str:
        """The heading of a group's change in premium."""
        assert self.current is not None
        return "Change at the same total" if self.current.at_same_total else "Premium change"

    def labels(self, name: str) -> list[str]:
        """A label for each group of a table. That of many cells of an interaction counts them."""
        labels = self.wording.labels(name)
        table = self.tariff.rating_tables[name]
        if len(table.factors) == 1:
            return labels
        return [shorten(label.split("; "), MAX_LISTED_CELLS, "; ") for label in labels]

    def order(self, name: str) -> IntArray:
        """A table's groups as they are listed: by price, unless its levels have an order."""
        table = self.tariff.rating_tables[name]
        if isinstance(table.levels, Factor) and table.levels.ordered:
            return np.arange(table.n_groups)
        return np.argsort(table.relativity, kind="stable")

    def is_numbered(self, name: str) -> bool:
        """Whether a table's labels are too long for a chart, which then gives its rows' numbers."""
        return max(map(len, self.labels(name))) > MAX_TICK_LENGTH

    def ticks(self, name: str) -> np.ndarray:
        """What a chart calls each group of a table."""
        if self.is_numbered(name):
            return np.array([f"Row {k + 1}" for k in np.argsort(self.order(name))], dtype=object)
        return np.array(self.labels(name), dtype=object)

    def link_to(self, name: str) -> Html:
        """A term's name, as a link to its part of the page."""
        return tag("a", name, href=f"#{self.anchor(name)}")

    def anchor(self, name: str) -> str:
        """The id of a term's part of the page."""
        return f"table-{list(self.tariff.terms).index(name) + 1}"
