"""What a response must satisfy, wherever its rows are held.

A `Rule` flags rows by comparisons that mean the same on arrays and on an engine's columns. Its
count of them, and the `ResponseSums`, add up over batches. So rows in memory, batches, Dask and
`aggregate` differ only in how they count, and a check that is added here holds on all of them.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from skcollapse.core.families import Family
from skcollapse.core.trends import Trends
from skcollapse.inputs import double
from skcollapse.utils import Flagged, FloatArray, warn

#: A value for each row: an array, or a narwhals expression that is null where the array is NaN.
Values: TypeAlias = Any

#: A row with claims has at least one. Below this mean, the weights must have been scaled down.
MIN_MEAN_COUNT = 0.05

#: One row is a large loss if it has this share of the book's claims, and this many times those of
#: an average row with claims and those that its own exposure would bring.
LARGE_LOSS_SHARE = 0.05
LARGE_LOSS_MULTIPLE = 50

PART_YEAR_ADVICE = (
    "If rows were observed for part of a year, family='poisson' gives the annual rate of events, "
    "and 1 - exp(-rate) is their probability."
)


@dataclass(frozen=True)
class Finding:
    """What a `Rule` has counted in some consecutive rows."""

    message: str
    is_error: bool
    rows: Flagged
    n_unless: int | None

    def __add__(self, later: Self) -> Self:
        n_unless = None if self.n_unless is None else self.n_unless + (later.n_unless or 0)
        return replace(self, rows=self.rows + later.rows, n_unless=n_unless)

    @property
    def is_broken(self) -> bool:
        return bool(self.rows) if self.n_unless is None else self.n_unless == 0


@dataclass(frozen=True, eq=False)
class Rule:
    """An error or a warning, whose `message` has the flagged `rows` in place of ``{}``.

    It is due if any row is flagged. With `unless`, it is due if no row meets that condition.
    """

    rows: Values
    message: str
    unless: Values = None
    is_error: bool = True

    def count(self) -> Finding:
        """The finding of a rule on arrays."""
        n_unless = None if self.unless is None else int(np.count_nonzero(self.unless))
        return Finding(self.message, self.is_error, Flagged.of(self.rows), n_unless)


def report_findings(findings: Iterable[Finding]) -> None:
    """Warn of the broken rules in order, up to the first error, which is raised."""
    for finding in findings:
        if not finding.is_broken:
            continue
        message = finding.message.format(finding.rows)
        if finding.is_error:
            raise ValueError(message)
        warn(message)


def enforce(rules: Iterable[Rule]) -> None:
    """Apply rules on arrays that hold the whole book."""
    report_findings(rule.count() for rule in rules)


def book_rules(
    family: Family, y: Values, weight: Values, offset: Values, severity: Values, has_weight: bool
) -> list[Rule]:
    """All rules for a book, which may have None for `offset` and `severity`."""
    rules = [*weight_rules(weight), *y_rules(family, y, weight > 0, has_weight)]
    if offset is not None:
        rules += offset_rules(offset, weight > 0)
    if severity is not None:
        rules += severity_rules(family, severity, (weight > 0) & (y > 0))
    return rules


def weight_rules(weight: Values) -> list[Rule]:
    """Weights are finite, not negative and not all zero."""
    return [
        Rule(_is_unusable(weight), "sample_weight is NaN or infinite in {}."),
        Rule(weight < 0, "sample_weight is negative in {}."),
        Rule(
            weight == 0,
            "Every sample_weight is zero: at least one weight must be positive.",
            unless=weight > 0,
        ),
    ]


def y_rules(family: Family, y: Values, kept: Values, has_weight: bool) -> list[Rule]:
    """In the `kept` rows, which have weight, y suits the family and gives a finite rate."""
    rules = [
        Rule(
            ~kept & _is_infinite(y),
            "y is infinite at zero weight in {}: these are claims without exposure, and the fit "
            "leaves them out. Give them an exposure to count them.",
            is_error=False,
        ),
        Rule(kept & _is_unusable(y), "y is NaN or infinite at positive weight in {}."),
    ]
    if family.link_name == "identity":
        return rules
    domain = f"y must be {family.domain} for family={family.name!r}"
    everywhere = "in all {} with weight, so no rate can be estimated."
    advice = f" {PART_YEAR_ADVICE}" if family.link_name == "logit" and has_weight else ""
    rules += [
        Rule(kept & ~family.in_domain(y), domain + ", but is not in {}." + advice),
        Rule(kept, f"y has no claims: it is 0 {everywhere}", unless=kept & (y > 0)),
    ]
    if family.link_name == "logit":
        rules.append(Rule(kept, f"y is 1 {everywhere}", unless=kept & (y < 1 - 1e-12)))
    if family.power == 1 and not has_weight:
        message = (
            "y is fractional but no sample_weight arrived, so each row counts as one unit of "
            "exposure. Pass sample_weight=exposure; in a Pipeline or a search, first call "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
        rules.append(Rule(is_fractional(y), message, is_error=False))
    return rules


def offset_rules(offset: Values, kept: Values) -> list[Rule]:
    """The offset is finite in the `kept` rows."""
    return [Rule(kept & _is_unusable(offset), "offset is NaN or infinite in {}.")]


def severity_rules(family: Family, severity: Values, claimed: Values) -> list[Rule]:
    """The `claimed` rows have a cost, which may be nil. `family` is that of y."""
    if family.power != 1:
        raise ValueError(
            f"severity goes with claim frequency, so family must be 'poisson', not {family.name!r}."
        )
    return [
        Rule(
            ~claimed & _is_infinite(severity),
            "severity is infinite in {} without claims: these have a cost but no claim, and the "
            "fit leaves that cost out. Count a claim on each to include it.",
            is_error=False,
        ),
        Rule(claimed & _is_unusable(severity), "severity is NaN or infinite in {} with claims."),
        Rule(claimed & (severity < 0), "severity must be zero or positive, but is not in {}."),
    ]


def groups_rules(codes: Values) -> list[Rule]:
    """Every row has a policy, whose code is -1 if it is missing."""
    message = "groups is missing in {}. Give each of them its policy, or a label of its own."
    return [Rule(codes < 0, message)]


def is_fractional(values: Values) -> Values:
    """Which values are not whole numbers, beyond what single precision does to a count."""
    with np.errstate(invalid="ignore"):  # another rule refuses infinite values
        return (values > values.round() + 1e-5) | (values < values.round() - 1e-5)


def _is_infinite(values: Values) -> Values:
    return np.isinf(values) if isinstance(values, np.ndarray) else values.abs() == double(np.inf)


def _is_unusable(values: Values) -> Values:
    if isinstance(values, np.ndarray):
        return ~np.isfinite(values)
    return values.is_null() | _is_infinite(values)


@dataclass(frozen=True)
class LargestLoss:
    """The first of the rows with the most claims, and its exposure."""

    row: Flagged
    claims: float
    exposure: float

    def __add__(self, later: Self) -> Self:
        if self.claims >= later.claims:
            return replace(self, row=self.row + Flagged(0, (), later.row.n_rows))
        return replace(later, row=Flagged(0, (), self.row.n_rows) + later.row)


class ResponseSums(NamedTuple):
    """Sums over the rows with weight that show the usual mistakes. `claims` is weight times y.

    `n_fractional` counts the rows whose claims are no whole number, and `n_rates` those whose y
    is none.
    """

    n_kept: int
    n_claimed: int
    n_fractional: int
    n_rates: int
    weight: float
    claims: float
    exposure: float
    largest: LargestLoss
    trends: Trends | None

    @classmethod
    def of(
        cls, y: FloatArray, weight: FloatArray, exposure: FloatArray, trends: Trends | None
    ) -> Self:
        """From arrays that hold zeros in the rows without weight."""
        claims = weight * y
        row = int(claims.argmax())
        return cls(
            n_kept=int(np.count_nonzero(weight > 0)),
            n_claimed=int(np.count_nonzero(claims > 0)),
            n_fractional=int(np.count_nonzero(is_fractional(claims[claims > 0]))),
            n_rates=int(np.count_nonzero(is_fractional(y[claims > 0]))),
            weight=weight.sum(),
            claims=claims.sum(),
            exposure=exposure.sum(),
            largest=LargestLoss(Flagged(1, (row,), len(y)), claims[row], exposure[row]),
            trends=trends,
        )

    def check(self, family: Family) -> None:
        """Warn of the mistakes that only the whole book shows."""
        self.check_form(family)
        if not family.has_dispersion:
            self._check_weight_scale(family)
        if family.link_name == "log":
            self._check_large_loss()

    def check_form(self, family: Family) -> None:
        """Warn of totals in place of rates or the reverse, and of an offset off its scale."""
        if self.trends is not None:
            self.trends.check(family, is_whole=not self.n_rates)

    def _check_weight_scale(self, family: Family) -> None:
        """Poisson and binomial weights say how much evidence there is, so their scale matters."""
        is_normalised = np.isclose(self.weight, 1, rtol=1e-3) and self.n_fractional > 0
        # A y without zeros may be another model's predictions, whose counts are rightly small.
        is_shrunken = self.n_claimed < self.n_kept and self.claims < MIN_MEAN_COUNT * self.n_claimed
        if is_normalised or is_shrunken:
            warn(
                f"sample_weight sums to {self.weight:.3g}, so the {self.n_claimed} rows with "
                f"claims count as {self.claims:.3g} claims in all, and real differences may be "
                f"taken for noise. For family={family.name!r}, pass the exposure itself, not "
                "rescaled."
            )

    def _check_large_loss(self) -> None:
        """Such a row raises the rates of its levels, and hides the differences between others."""
        share = self.largest.claims / self.claims
        is_large = share >= max(LARGE_LOSS_SHARE, LARGE_LOSS_MULTIPLE / self.n_claimed)
        if is_large and share / LARGE_LOSS_MULTIPLE * self.exposure >= self.largest.exposure:
            positions = self.largest.row.first
            row = f"The row at position {positions[0]}" if positions else "One row"
            warn(
                f"{row} has {share:.0%} of all claims (sample_weight times y), so it sways the "
                "whole fit. Check it, and cap large losses before fitting."
            )
