"""What the user has decided before the fit: controls, fixed tables, given groups and a prior."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from skcollapse.core import Family
from skcollapse.credibility.given_tables import table_of_structure
from skcollapse.credibility.settings import Settings
from skcollapse.inputs import Factor, Frame
from skcollapse.tariff import Curve, RatingTable, Slope, Tariff
from skcollapse.utils import FloatArray


@dataclass(frozen=True, eq=False)
class Steering:
    """The steering parameters, checked against each other and against X.

    Attributes
    ----------
    controls : dict
        For each control, the level to price at, or None for the book's own mix.
    fixed : list of RatingTable or Slope
        The terms that enter the tariff unchanged. A prior's slopes are among them.
    structure : list of RatingTable
        The tables whose groups are given.
    is_whole_structure : bool
        Whether those are all the tables that there may be.
    prior : list of RatingTable or None
    """

    controls: dict[str, Any]
    fixed: list[RatingTable | Slope]
    structure: list[RatingTable]
    is_whole_structure: bool
    prior: list[RatingTable] | None

    @classmethod
    def read(cls, settings: Settings, frame: Frame, family: Family) -> Self:
        """From an estimator's parameters."""
        if isinstance(settings.controls, Mapping):
            controls = frame.resolve_keys(settings.controls, "controls")
        else:
            controls = dict.fromkeys(frame.resolve_all(settings.controls, "controls"))
        fixed = _read_terms("fixed", settings.fixed, frame, family)
        prior = _read_terms("prior", settings.prior, frame, family)
        is_whole = isinstance(settings.structure, Tariff)
        if isinstance(settings.structure, Tariff):
            structure = _whole_structure(settings.structure, frame, fixed)
        else:
            listed = frame.resolve_keys(settings.structure, "structure")
            structure = [table_of_structure(frame[name], groups) for name, groups in listed.items()]

        fixed_slopes = {term.name: term.coefficient for term in fixed if isinstance(term, Slope)}
        fixed += [t for t in prior if isinstance(t, Slope) and t.name not in fixed_slopes]
        prior_tables = [term for term in prior if isinstance(term, RatingTable)]
        steering = cls(
            controls, fixed, structure, is_whole, None if settings.prior is None else prior_tables
        )
        check_apart("controls", controls, "fixed", steering.fixed_columns)
        check_apart("controls", controls, "structure", _columns(structure))
        if not is_whole:
            check_apart("fixed", steering.fixed_columns, "structure", _columns(structure))
        return steering

    @property
    def fixed_columns(self) -> set[str]:
        """The columns of the fixed terms, which get no other one-way table."""
        return _columns(self.fixed)

    @property
    def fixed_tables(self) -> list[RatingTable]:
        """The fixed terms that are not slopes."""
        return [term for term in self.fixed if isinstance(term, RatingTable)]

    @property
    def multipliers(self) -> list[Callable[[Frame], FloatArray]]:
        """What the fixed terms charge beyond the groups of their tables, row by row."""
        slopes = [term.evaluate for term in self.fixed if isinstance(term, Slope)]
        return [*slopes, *(term.rise for term in self.fixed if isinstance(term, Curve))]

    @property
    def moving_curves(self) -> list[Curve]:
        """The prior's curves, but for those of a column whose curve is fixed."""
        held = {term.name for term in self.fixed if isinstance(term, Curve)}
        return [t for t in self.prior or [] if isinstance(t, Curve) and t.name not in held]

    def factors(self, column: str) -> list[Factor]:
        """The levels that the given tables have of a column."""
        tables = [*self.structure, *self.fixed_tables, *(self.prior or [])]
        return [factor for table in tables for factor in table.factors if factor.name == column]


def check_apart(first: str, columns: Iterable[str], second: str, others: Iterable[str]) -> None:
    """Refuse two parameters that give one column two roles."""
    if shared := set(columns) & set(others):
        raise ValueError(
            f"{first} and {second} both name column {min(shared)!r}, which contradicts itself. "
            "Leave it out of one of them."
        )


def _read_terms(
    parameter: str, tariff: Any, frame: Frame, family: Family
) -> list[RatingTable | Slope]:
    if tariff is None:
        return []
    if not isinstance(tariff, Tariff):
        raise ValueError(f"{parameter} must be a Tariff, not {type(tariff).__name__}.")
    if tariff.link != family.link_name:
        raise ValueError(
            f"{parameter} is a tariff with the {tariff.link} link, but family={family.name!r} has "
            f"the {family.link_name} link."
        )
    frame.resolve_all(tariff.columns, parameter)
    return list(tariff.terms.values())


def _whole_structure(
    tariff: Tariff, frame: Frame, fixed: list[RatingTable | Slope]
) -> list[RatingTable]:
    """A tariff's tables, but for those that are fixed."""
    frame.resolve_all(tariff.columns, "structure")
    held = {frozenset(term.columns) for term in fixed}
    terms = [term for term in tariff.terms.values() if frozenset(term.columns) not in held]
    if slopes := [term.name for term in terms if isinstance(term, Slope)]:
        raise ValueError(
            f"structure has a slope on column {slopes[0]!r}, and only tables can be estimated "
            "again. Put it in fixed, or drop it."
        )
    return [term for term in terms if isinstance(term, RatingTable)]


def _columns(terms: Iterable[RatingTable | Slope]) -> set[str]:
    return {column for term in terms for column in term.columns}
