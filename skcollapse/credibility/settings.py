"""The parameters that decide an estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from sklearn.base import BaseEstimator

from skcollapse.engines import SourceSettings
from skcollapse.tariff import Tariff
from skcollapse.utils import ColumnKey, check_number

#: The most columns in an interaction.
MAX_ORDER = 4

#: The most levels of an ordered column. The search for its steps takes their number cubed.
MAX_BINS = 1000


@dataclass(frozen=True, eq=False)
class Settings:
    """As `CredibilityRegressor` describes them.

    The last two are no parameters. `distill` sets them, to say that the values of y `are_prices`,
    and that a tariff of them `is_exact`, or nearly so.
    """

    family: str
    nominal: Sequence[ColumnKey] | None
    monotonic_cst: Mapping[ColumnKey, int] | None
    area: ColumnKey | None
    graph: Any
    coordinates: Any
    interactions: str | Sequence[Sequence[ColumnKey]] | None
    max_bins: int
    max_order: int
    smoothing: float
    controls: Sequence[ColumnKey] | Mapping[ColumnKey, Any] | None
    fixed: Tariff | None
    structure: Tariff | Mapping[ColumnKey, Sequence[Any]] | None
    prior: Tariff | None
    n_jobs: int | None
    verbose: int
    are_prices: bool = False
    is_exact: bool = False

    def __post_init__(self) -> None:
        check_number("max_bins", self.max_bins, low=2, high=MAX_BINS, integer=True)
        check_number("max_order", self.max_order, low=1, high=MAX_ORDER, integer=True)
        check_number("smoothing", self.smoothing, strict=True)
        if self.area is None and not (self.graph is None and self.coordinates is None):
            raise ValueError("graph and coordinates need area, the column that they describe.")

    @classmethod
    def of(cls, estimator: BaseEstimator) -> Self:
        """An estimator's parameters of these names."""
        names = (field.name for field in fields(cls) if hasattr(estimator, field.name))
        return cls(**{name: getattr(estimator, name) for name in names})

    @property
    def of_source(self) -> SourceSettings:
        """Those that reading the rows needs."""
        return SourceSettings(self.nominal, self.area, self.coordinates, self.n_jobs)
