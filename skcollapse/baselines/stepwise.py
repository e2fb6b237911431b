"""Stepwise choice of whole factors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcollapse.baselines.base import BaseClassicalGrouper, Classes, fit_classes
from skcollapse.baselines.wald import FullRankFit
from skcollapse.core import Book, fit_glm
from skcollapse.utils import ColumnKey, IntArray, check_option

#: Criteria that agree to this many decimals are tied, as those of aliased factors are.
DECIMALS = 6


class Step(NamedTuple):
    """One row of ``StepwiseSelector.steps_``."""

    action: str
    column: str | None
    value: float


class StepwiseSelector(BaseClassicalGrouper):
    """Keep or drop whole factors, one at a time, by AIC, BIC or Wald tests.

    A kept factor keeps all its levels, or its bands if numeric, but for those that are thin or
    have no claims. A dropped one becomes a single group, so the output has the same columns
    whatever is chosen.

    Parameters
    ----------
    columns : list of str or int, optional
        The candidates; by default all columns. Those in `adjust_for` are always in the model.
    criterion : {"bic", "aic", "wald"}, default="bic"
        Take the step that lowers the criterion most. With ``"wald"``, drop the least
        significant factor, or failing that add the most significant.
    direction : {"both", "backward", "forward"}, default="both"
        ``"forward"`` starts without candidates and only adds; the others start with all.
    alpha : float, default=0.05
        With ``criterion="wald"``, the p-value that a factor must reach.
    dispersion : {"auto", "pearson", "r"} or float, default="auto"
        For AIC and BIC, ``"auto"`` takes each model's maximum likelihood, ``"r"`` R's
        ``logLik``, and ``"pearson"`` one estimate from the model with all candidates. For Wald
        tests, as in `TukeyGrouper`.
    family, nominal, adjust_for, min_weight, max_bins, output, handle_unknown
        As in `TukeyGrouper`.

    Attributes
    ----------
    groupings_ : dict of str to Grouping
    selected_ : list of str
        The candidates that are kept.
    steps_ : pandas.DataFrame
        A row a step: the ``action`` (``"start"``, ``"drop"`` or ``"add"``), the ``column``, and
        the ``aic`` or ``bic`` after it, or the column's ``p_value``.

    Examples
    --------
    >>> X = pd.DataFrame({"fuel": ["d", "d", "p", "p"], "colour": ["red", "blue"] * 2})
    >>> StepwiseSelector().fit(X, [0.20, 0.21, 0.10, 0.10], sample_weight=1000).selected_
    ['fuel']
    """

    def __init__(
        self,
        columns: Sequence[ColumnKey] | ColumnKey | None = None,
        *,
        criterion: str = "bic",
        direction: str = "both",
        alpha: float = 0.05,
        dispersion: str | float = "auto",
        family: str = "poisson",
        nominal: Sequence[ColumnKey] | None = None,
        adjust_for: Sequence[ColumnKey] | str | None = "all",
        min_weight: float | None = None,
        max_bins: int = 10,
        output: str = "category",
        handle_unknown: str = "base",
    ) -> None:
        self.columns = columns
        self.criterion = criterion
        self.direction = direction
        self.alpha = alpha
        self.dispersion = dispersion
        self.family = family
        self.nominal = nominal
        self.adjust_for = adjust_for
        self.min_weight = min_weight
        self.max_bins = max_bins
        self.output = output
        self.handle_unknown = handle_unknown

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("criterion", self.criterion, ("bic", "aic", "wald"))
        check_option("direction", self.direction, ("both", "backward", "forward"))

    def _merge(self, book: Book, classes: Mapping[str, Classes]) -> dict[str, IntArray]:
        models = _Models(book, classes, book.dispersion(self.dispersion))
        model = frozenset(() if self.direction == "forward" else classes)
        wald = self.criterion == "wald"
        steps = [Step("start", None, math.nan if wald else models.score(model, self.criterion))]
        visited = {model}
        while True:
            # Wald tests follow no one objective, so only the record of visits rules out a cycle.
            moves = [
                name for name in self._movable(model, classes) if model ^ {name} not in visited
            ]
            found = (self._by_tests if wald else self._by_criterion)(models, model, moves)
            if (step := next(found, None)) is None:
                break
            steps.append(step)
            model ^= {str(step.column)}
            visited.add(model)
        self.selected_ = [name for name in classes if name in model]
        value = "p_value" if wald else self.criterion
        self.steps_ = pd.DataFrame(steps).rename(columns={"value": value})
        return {name: np.arange(len(factor)) * (name in model) for name, factor in classes.items()}

    def _movable(self, model: frozenset[str], classes: Mapping[str, Classes]) -> list[str]:
        """Drops from the last column back, then additions: ties favour the earlier columns."""
        drops = [name for name in list(classes)[::-1] if name in model]
        additions = [name for name in classes if name not in model]
        return {"backward": drops, "forward": additions, "both": drops + additions}[self.direction]

    def _by_criterion(
        self, models: "_Models", model: frozenset[str], moves: list[str]
    ) -> Iterator[Step]:
        """The steps worth taking, best first. On a tie the smaller model wins."""
        now = models.score(model, self.criterion)
        scores = {name: models.score(model ^ {name}, self.criterion) for name in moves}
        changes = {name: round(score - now, DECIMALS) for name, score in scores.items()}
        for name in sorted(moves, key=changes.__getitem__):
            if changes[name] < 0 or (changes[name] == 0 and name in model):
                yield Step("drop" if name in model else "add", name, scores[name])

    def _by_tests(
        self, models: "_Models", model: frozenset[str], moves: list[str]
    ) -> Iterator[Step]:
        """The steps worth taking, best first. Additions are tested only if no drop is taken."""
        inside = models.p_values(model)
        for name in sorted((name for name in moves if name in model), key=lambda n: -inside[n]):
            if inside[name] > self.alpha:
                yield Step("drop", name, inside[name])
        outside = {n: models.p_values(model | {n}, last=n)[n] for n in moves if n not in model}
        for name in sorted(outside, key=outside.__getitem__):
            if outside[name] <= self.alpha:
                yield Step("add", name, outside[name])


class _Models:
    """The GLMs on subsets of the candidates."""

    def __init__(self, book: Book, classes: Mapping[str, Classes], dispersion: str | float) -> None:
        self.book = book
        self.candidates = list(classes)
        self.dispersion = dispersion
        self.full = fit_classes(book, classes)

    def fit(self, model: frozenset[str], last: str | None = None) -> FullRankFit:
        """A candidate gives way to an adjustment column it is aliased with, and `last` to all."""
        names = sorted((name for name in self.candidates if name in model), key=lambda n: n == last)
        cells = self.full.fit.cells.merge([*self.book.adjusters, *names])
        return FullRankFit.from_fit(fit_glm(cells, self.book.ridge))

    def p_values(self, model: frozenset[str], last: str | None = None) -> dict[str, float]:
        estimates = self.fit(model, last).estimates(self.dispersion)
        return {name: estimates[name].joint_p_value() for name in model}

    def score(self, model: frozenset[str], criterion: str) -> float:
        """``-2 log L``, plus 2 (AIC) or ``log(n_rows)`` (BIC) for each parameter."""
        fitted = self.fit(model)
        likelihood = self.book.likelihood
        deviance = fitted.fit.deviance
        n_parameters = fitted.rank + likelihood.family.has_dispersion
        if self.dispersion == "r":
            misfit = likelihood.neg2_log_as_r(deviance)
        elif self.dispersion == "auto":
            misfit = likelihood.neg2_log(deviance, likelihood.dispersion(deviance))
        else:
            misfit = likelihood.neg2_log(deviance, self.full.dispersion(self.dispersion)[0])
        return misfit + n_parameters * (2 if criterion == "aic" else math.log(likelihood.n_rows))
