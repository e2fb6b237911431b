"""What a tariff holds, and how it prices a row."""

import json
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcollapse.core import assign_groups, check_offset, check_units, read_offset
from skcollapse.inputs import ByColumn, Frame
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.links import LINKS, ODDS_NOTE, OFFSET_NOTE, rate_of
from skcollapse.tariff.product import Term
from skcollapse.tariff.quotes import quote
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.tariff.unknown import describe_unknown
from skcollapse.utils import (
    FloatArray,
    FrameLike,
    check_number,
    check_option,
    count_rows,
    html_table,
    preview,
    suggest,
    warn,
)


class Edit(NamedTuple):
    """A line of a tariff's log. `old` and `new` are a relativity, or else the base rate."""

    action: str
    table: str | None = None
    detail: str | None = None
    old: float | None = None
    new: float | None = None
    note: str | None = None


class BaseTariff:
    """The state of a `Tariff`, its views and its prices."""

    # The values of tariffs that were pickled before these attributes existed.
    link = "log"
    needs_offset = False
    _edits: tuple[Edit, ...] = ()

    def __init__(
        self,
        base_rate: float,
        tables: Iterable[Term],
        *,
        handle_unknown: str = "base",
        metadata: Mapping[str, Any] | None = None,
        link: str = "log",
        needs_offset: bool = False,
    ) -> None:
        self.base_rate = float(base_rate)
        check_number("base_rate", self.base_rate, strict=True)
        check_option("handle_unknown", handle_unknown, ("base", "error"))
        check_option("link", link, LINKS)
        self.handle_unknown = handle_unknown
        self.link = link
        self.needs_offset = bool(needs_offset)
        self.terms = _by_name(tables)
        try:
            self.metadata = json.loads(json.dumps(dict(metadata or {}), allow_nan=False))
        except (TypeError, ValueError) as error:
            raise ValueError(f"metadata must be a dict of plain JSON values: {error}.") from error

    @property
    def rating_tables(self) -> dict[str, RatingTable]:
        """The terms that are tables of groups."""
        return {name: t for name, t in self.terms.items() if isinstance(t, RatingTable)}

    @property
    def curves(self) -> dict[str, Curve]:
        """Those of the `rating_tables` that interpolate."""
        return {name: t for name, t in self.terms.items() if isinstance(t, Curve)}

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """A frame a term, a row a group: ``group, weight, relativity, lower, upper, unknown``.

        ``unknown`` is the relativity of a value that the table does not list, or NaN if that has
        no price. An edit adds ``indicated``, and `refit` adds ``std_error`` and ``p_value``.
        A curve has ``knot`` and ``interpolation``.
        """
        frames = {}
        for name, term in self.terms.items():
            unknown = np.nan
            if isinstance(term, RatingTable) and self.handle_unknown == "base":
                unknown = term.unknown_price
            frames[name] = term.to_frame()
            frames[name].insert(5, "unknown", unknown)
        return ByColumn(frames)

    @property
    def unknown_prices(self) -> pd.DataFrame:
        """The ``relativity`` that each ``table`` gives to missing and unknown ``values``.

        It is NaN where they have no price.
        """
        rows = [
            (name, *case)
            for name, term in self.terms.items()
            for case in describe_unknown(term, self.handle_unknown)
        ]
        return pd.DataFrame(rows, columns=["table", "values", "relativity"])

    @property
    def edits(self) -> pd.DataFrame:
        """The log, a row an edit: ``action, table, detail, old, new, note``.

        ``old`` and ``new`` are the relativity that the edit set, or else the base rate.
        """
        log = pd.DataFrame(list(self._edits), columns=Edit._fields)
        return log.astype({"old": float, "new": float})

    @property
    def wald_tests(self) -> pd.DataFrame:
        """After `refit`, by table: the ``statistic``, ``df`` and ``p_value`` of no effect."""
        tests = {name: term.wald_test for name, term in self.terms.items() if term.wald_test}
        rows = [(name, *test, test.p_value) for name, test in tests.items()]
        return pd.DataFrame(rows, columns=["table", "statistic", "df", "p_value"]).set_index(
            "table"
        )

    @property
    def columns(self) -> list[str]:
        """The columns that a price depends on."""
        return list(dict.fromkeys(name for term in self.terms.values() for name in term.columns))

    @property
    def n_parameters(self) -> int:
        """The base rate, each slope, and every relativity but one a table."""
        return 1 + sum(1 if isinstance(t, Slope) else t.n_groups - 1 for t in self.terms.values())

    @property
    def n_rates(self) -> int:
        """The base rate, plus the cells of every table printed as a full grid of its classes.

        Slopes, and the prices of missing and unknown values, are not counted.
        """
        return 1 + sum(table.n_rates for table in self.rating_tables.values())

    def predict(self, X: FrameLike, offset: ArrayLike | None = None) -> FloatArray:
        """Each row's rate per unit of weight, with `offset` added on the scale of the link.

        `X` may also be a dict, which is one quote, or a list of dicts. Columns are found by name,
        and those that the tariff does not use are ignored.
        """
        frame = Frame(X)
        if frame.records and frame.has_names:
            quoted = quote(self.base_rate, self.terms.values(), frame.records)
            if quoted is not None:
                return rate_of(self._with_offset(quoted, offset), self.link)
        return rate_of(self._product(frame, self._relativities(frame), offset), self.link)

    def explain(self, X: FrameLike, offset: ArrayLike | None = None) -> pd.DataFrame:
        """Each row's ``base_rate``, its relativity in each table, and its ``rate``."""
        frame = Frame(X)
        relativities = list(self._relativities(frame))
        base_rate = np.full(frame.n_rows, self.base_rate)
        rate = rate_of(self._product(frame, relativities, offset), self.link)
        return pd.DataFrame(
            np.column_stack([base_rate, *relativities, rate]),
            columns=["base_rate", *self.terms, "rate"],
            index=X.index if isinstance(X, pd.DataFrame) else None,
        )

    def __repr__(self) -> str:
        link = ", link='logit'" if self.link == "logit" else ""
        offset = ", needs_offset=True" if self.needs_offset else ""
        return (
            f"Tariff(base_rate={self.base_rate:.6g}, tables=[{preview(self.terms)}], "
            f"n_parameters={self.n_parameters}{link}{offset})"
        )

    def _repr_html_(self) -> str:
        parts = [f"<p>Base rate <b>{self.base_rate:.6g}</b>; {self.n_parameters} parameters</p>"]
        if self.link == "logit":
            parts.append(f"<p>{ODDS_NOTE}</p>")
        if self.needs_offset:
            parts.append(f"<p>{OFFSET_NOTE}</p>")
        parts += [html_table(name, table) for name, table in self.tables.items()]
        if self._edits:
            parts.append(
                html_table("Edits", self.edits.fillna({"table": "", "detail": "", "note": ""}))
            )
        return "\n".join(parts)

    def _term(self, name: str) -> Term:
        if name not in self.terms:
            raise ValueError(
                f"The tariff has no table {name!r}. Its tables are {preview(self.terms)}."
                + suggest(str(name), self.terms)
            )
        return self.terms[name]

    def _relativities(self, frame: Frame) -> Iterator[FloatArray]:
        """Each row's relativity, a term at a time."""
        with_unknown = []
        for term in self.terms.values():
            if isinstance(term, Slope):
                yield term.evaluate(frame)
                continue
            relativity, all_known = term.evaluate(frame)
            if not all_known:
                with_unknown.append(term)
            yield relativity
        self._report_unknown(with_unknown, frame)
        check_units(frame, recorded_ranges(self))

    def _report_unknown(self, tables: Collection[RatingTable], frame: Frame) -> None:
        """One warning or error for all the levels that `tables` do not know."""
        outcome = "They are priced as the base group, the most exposed one."
        if any(table.fallback or np.isnan(table.weight).all() for table in tables):
            outcome = "They get the tariff's relativities for unknown levels: see unknown_prices."
        assign_groups(tables, frame, self.handle_unknown, outcome=outcome)

    def _product(
        self, frame: Frame, relativities: Iterable[FloatArray], offset: ArrayLike | None = None
    ) -> FloatArray:
        """Each row's base rate times its `relativities` and ``exp(offset)``."""
        product = np.full(frame.n_rows, self.base_rate)
        with np.errstate(over="ignore"):
            for relativity in relativities:
                product *= relativity
        return self._with_offset(product, offset)

    def _with_offset(self, product: FloatArray, offset: ArrayLike | None) -> FloatArray:
        if self.needs_offset and offset is None:
            warn(
                "This tariff was fitted with an offset, and these rates leave it out. Pass "
                "offset=, or offset=0 for the rates before it."
            )
        if (shift := read_offset(offset, len(product))) is not None:
            with np.errstate(over="ignore"):
                check_offset(shift, _as_range(self.metadata.get("offset_range")))
                product *= np.exp(shift)
        if not np.isfinite(product).all():
            raise ValueError(
                f"The rate overflows in {count_rows(~np.isfinite(product))}. Check the offset, "
                "which is on the log scale, and the columns that enter linearly."
            )
        return product


def recorded_ranges(tariff: BaseTariff) -> dict[str, list[float]]:
    """The usual range that each of a tariff's columns had in its fit, or in that of a part."""
    ranges: dict[str, Any] = {}
    waiting = [tariff.metadata]
    while waiting:
        # Metadata may be a user's own, and of any shape.
        match notes := waiting.pop():
            case {"product_of": list()}:
                waiting += notes["product_of"]
            case {"ranges": dict()}:
                ranges |= notes["ranges"]
    return {name: ends for name in tariff.columns if (ends := _as_range(ranges.get(name)))}


def _as_range(note: Any) -> list[float] | None:
    match note:
        case [int() | float() as low, int() | float() as high]:
            return [low, high]
    return None


def _by_name(terms: Iterable[Term]) -> dict[str, Term]:
    """`terms` under their names. A second one of the same name is called ``name (2)``."""
    named: dict[str, Term] = {}
    n_copies: Counter[str] = Counter()
    for term in terms:
        name = term.name
        while name in named:
            n_copies[term.name] += 1
            name = f"{term.name} ({n_copies[term.name] + 1})"
        named[name] = term
    return named
