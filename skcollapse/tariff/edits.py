"""The edits of a tariff. Each returns a new tariff, with one more line in its log."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, Self

from numpy.typing import ArrayLike

from skcollapse.core import assign_groups, check_row_order, read_weight
from skcollapse.inputs import Frame, plain
from skcollapse.tariff.base import BaseTariff, Edit
from skcollapse.tariff.books import by_name, in_memory
from skcollapse.tariff.links import balancing_factor
from skcollapse.tariff.product import Term, multiply_terms
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.tariff.unknown import with_missing_price, with_unknown_price
from skcollapse.utils import FrameLike, check_number, check_option


class EditableTariff(BaseTariff):
    """The edits of a `Tariff`. Each takes a `note` for the log."""

    def select(self, *tables: str | Iterable[str], note: str | None = None) -> Self:
        """Keep only the named tables, and the base rate."""
        kept = self._table_names(tables)
        return self.drop([name for name in self.terms if name not in kept], note=note)

    def drop(self, *tables: str | Iterable[str], note: str | None = None) -> Self:
        """Remove the named tables. The base rate stays, and so do interactions of their columns."""
        dropped = self._table_names(tables)
        terms = [term for name, term in self.terms.items() if name not in dropped]
        return self._edited(self.base_rate, terms, [Edit("drop", name) for name in dropped], note)

    def rebase(
        self, references: Mapping[str, Any] | None = None, *, note: str | None = None
    ) -> Self:
        """Give chosen groups the relativity 1, and move the base rate so that no price changes.

        Parameters
        ----------
        references : dict, optional
            By table: a group's label, one of its levels (a tuple for an interaction), or a
            slope's new origin. By default, the most exposed group of every table.
        note : str, optional
        """
        if references is None:
            references = {name: t.labels[t.base] for name, t in self.rating_tables.items()}
        terms = dict(self.terms)
        base_rate = self.base_rate
        log = []
        for name, key in references.items():
            term = self._term(name)
            if isinstance(term, Slope):
                terms[name], scale = term.rebase(key)
                label = f"origin {plain(key)}"
            else:
                group = term.find(key)
                terms[name], scale = term.rebase(group)
                label = term.labels[group]
            if scale != 1:
                log.append(Edit("rebase", name, label, base_rate, base_rate * scale))
            base_rate *= scale
        return self._edited(base_rate, terms.values(), log, note)

    def override(
        self, table: str, group: Any, relativity: float, *, note: str | None = None
    ) -> Self:
        """Set the relativity of a whole group, given by its label or by one of its levels.

        For a slope, `group` is its label or None, and `relativity` is that of one unit.
        """
        check_number("relativity", relativity, strict=True)
        term = self._term(table)
        if isinstance(term, Slope):
            check_option("group", group, (term.label, None))
            edit = Edit("override", table, term.label, math.exp(term.coefficient))
            return self._overridden(term.override(math.log(relativity)), edit, relativity, note)
        position = term.find(group)
        edit = Edit("override", table, term.labels[position], float(term.relativity[position]))
        return self._overridden(term.override(position, relativity), edit, relativity, note)

    def override_unknown(self, table: str, relativity: float, *, note: str | None = None) -> Self:
        """Set the relativity of the values that a table does not list.

        These include missing values, unless the table has a missing level.
        """
        check_number("relativity", relativity, strict=True)
        if self.handle_unknown == "error":
            raise ValueError("This tariff has handle_unknown='error': it prices no unknown level.")
        term = self._rating_table(table)
        edit = Edit("override_unknown", table, None, term.unknown_price)
        return self._overridden(with_unknown_price(term, relativity), edit, relativity, note)

    def override_missing(self, table: str, relativity: float, *, note: str | None = None) -> Self:
        """Give missing values a group of their own in a table, with this relativity."""
        check_number("relativity", relativity, strict=True)
        term = self._rating_table(table)
        all_missing = tuple(factor.n_present for factor in term.factors)
        edit = Edit("override_missing", table, None, float(term.prices[term.grid[all_missing]]))
        return self._overridden(with_missing_price(term, relativity), edit, relativity, note)

    def scale(self, factor: float, *, note: str | None = None) -> Self:
        """Multiply the base rate by `factor`, as ``tariff * factor`` does."""
        check_number("factor", factor, low=-math.inf)
        base_rate = self.base_rate * float(factor)
        edit = Edit("scale", None, f"factor={factor:.10g}", self.base_rate, base_rate)
        return self._edited(base_rate, self.terms.values(), [edit], note)

    def rebalance(
        self,
        X: FrameLike,
        total: float,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        note: str | None = None,
    ) -> Self:
        """Move the base rate so that rate times weight adds up to `total` on the book `X`.

        `sample_weight` and `offset` may name columns of `X`, and must if it is a lazy frame.
        """
        check_number("total", total, strict=True)
        X = in_memory(self, X, sample_weight=sample_weight, offset=offset)
        check_row_order(X=X, sample_weight=sample_weight, offset=offset)
        frame = Frame(X)
        product = self._product(frame, self._relativities(frame), by_name(frame, offset, "offset"))
        weight = read_weight(by_name(frame, sample_weight, "sample_weight"), frame.n_rows)
        base_rate = self.base_rate * balancing_factor(product, weight, total, self.link)
        edit = Edit("rebalance", None, f"total={total:.10g}", self.base_rate, base_rate)
        return self._edited(base_rate, self.terms.values(), [edit], note)

    def reweight(
        self, X: FrameLike, sample_weight: ArrayLike | None = None, *, note: str | None = None
    ) -> Self:
        """Take the groups' weights from the book `X`. No price changes."""
        X = in_memory(self, X, sample_weight=sample_weight)
        check_row_order(X=X, sample_weight=sample_weight)
        frame = Frame(X)
        weight = read_weight(by_name(frame, sample_weight, "sample_weight"), frame.n_rows)
        outcome = "They add no weight to any group."
        assign_groups(self.rating_tables.values(), frame, self.handle_unknown, outcome=outcome)
        tables = {name: t.reweight(frame, weight) for name, t in self.rating_tables.items()}
        log = [] if note is None else [Edit("reweight")]
        return self._edited(self.base_rate, (self.terms | tables).values(), log, note)

    def __mul__(self, other: BaseTariff | float) -> Self:
        if isinstance(other, Real):
            return self.scale(float(other))
        if not isinstance(other, BaseTariff):
            return NotImplemented
        if self.link != other.link:
            raise ValueError(
                "A tariff of odds and a tariff of rates have no product that is a tariff. "
                "Multiply their predictions instead."
            )
        refusing = [tariff for tariff in (self, other) if tariff.handle_unknown == "error"]
        strict = [term for tariff in refusing for term in tariff.terms.values()]
        terms, scale = multiply_terms([*self.terms.values(), *other.terms.values()], strict)
        metadata = [self.metadata, other.metadata]
        product = type(self)(
            self.base_rate * other.base_rate * scale,
            terms,
            handle_unknown="error" if refusing else "base",
            metadata={"product_of": metadata} if any(metadata) else None,
            link=self.link,
            needs_offset=self.needs_offset or other.needs_offset,
        )
        product._edits = self._edits + other._edits
        return product

    __rmul__ = __mul__

    def _table_names(self, tables: Iterable[str | Iterable[str]]) -> list[str]:
        """The names in `tables`, some of which may be lists of names, each once."""
        names = []
        for given in tables:
            is_list = isinstance(given, Iterable) and not isinstance(given, str)
            names += list(given) if is_list else [str(given)]
        for name in names:
            self._term(name)
        return list(dict.fromkeys(names))

    def _rating_table(self, name: str) -> RatingTable:
        if isinstance(term := self._term(name), Slope):
            raise ValueError(f"Column {name!r} enters linearly, so every row needs a number.")
        return term

    def _overridden(self, term: Term, edit: Edit, relativity: float, note: str | None) -> Self:
        """The tariff in which `term` replaces the table of `edit`, which set `relativity`."""
        terms = self.terms | {str(edit.table): term}
        log = [edit._replace(new=float(relativity))]
        return self._edited(self.base_rate, terms.values(), log, note)

    def _edited(
        self, base_rate: float, terms: Iterable[Term], log: list[Edit], note: str | None
    ) -> Self:
        """The tariff of `base_rate` and `terms`, with these settings and `log` added to its own."""
        if not isinstance(note, str | None):
            raise ValueError(f"note must be text, not {note!r}.")
        edited = type(self)(
            base_rate,
            terms,
            handle_unknown=self.handle_unknown,
            metadata=self.metadata,
            link=self.link,
            needs_offset=self.needs_offset,
        )
        edited._edits = (*self._edits, *(edit._replace(note=note) for edit in log))
        return edited
