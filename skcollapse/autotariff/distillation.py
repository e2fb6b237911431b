"""A tariff that follows another model's prices.

The prices are the response of a `TariffRegressor`, whose noise is then the part of them that no
table can follow. Banding its tariff again, at ever higher prices of a rate, gives the smaller ones.
"""

import copy
import math
import re
import warnings
from bisect import bisect_left
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from skcollapse.autotariff.draft import coarsen_all, highest_price
from skcollapse.autotariff.loadings import with_loadings
from skcollapse.autotariff.regressor import TariffRegressor
from skcollapse.core import check_row_order, get_family, read_weight
from skcollapse.inputs import Frame
from skcollapse.metrics import Fidelity, is_classifying, read_prices
from skcollapse.tariff import Tariff
from skcollapse.utils import BoolArray, FrameLike, check_number, rewording

#: How much further from the prices than the closest tariff a smaller one may be, on average.
TOLERANCE = 0.0025

#: Many policies show even the ripples of a GBM, which take long to estimate and price no better. So
#: the `smoothing` of the first fit is the number of rows over this, up to `MAX_SMOOTHING`.
AMPLE_ROWS = 2500
MAX_SMOOTHING = 8.0

#: Prices within this mean gap of the first fit are nearly a tariff, and are fitted again in detail.
#: That takes longer, and under `max_rates` it seldom pays unless they are nearer still.
NEARLY_A_TARIFF = 0.1
NEARLY_WITH_MAX_RATES = 0.04

#: Of claims, it is suspect that a column should explain nearly all. Of prices, it is not.
_ONLY_OF_CLAIMS = "Column .* seems to give y away|.* of all claims"


def distill(
    prices: Any,
    X: FrameLike,
    sample_weight: ArrayLike | None = None,
    max_rates: int | None = None,
    *,
    tolerance: float | None = None,
    **options: Any,
) -> Tariff:
    """A tariff that follows given prices, such as a GBM's, a sum of perils or quotes.

    Its premiums add up to theirs. `Distillation` shows what each further rate would buy, and
    `metrics.Fidelity` which policies lie furthest. See ``docs/distillation.md``.

    Parameters
    ----------
    prices : array of shape (n_rows,), or a fitted model
        Positive rates per unit of weight. A model's are ``predict(X)``, and a classifier's are
        the probabilities of its second class.
    X : dataframe or array of shape (n_rows, n_columns)
        The policies, in memory. No claims are needed.
    sample_weight : array of shape (n_rows,), optional
        The exposure. Rows of zero weight have no effect.
    max_rates : int, optional
        The most that the tariff's ``n_rates`` may be.
    tolerance : float, optional
        The result is the smallest tariff whose mean relative gap to the prices is at most this
        much above that of the closest one. By default it is 0.0025, a quarter of a percentage
        point; but with `max_rates` all the rates may be spent.
    **options
        Parameters of `TariffRegressor`, such as `nominal`, `curves`, `monotonic_cst` or `fixed`.
        The `family` is ``"gamma"`` by default, under which a relative gap counts the same at any
        price. For a model of probabilities it is ``"binomial"``, whose tariff multiplies odds.
        By default `smoothing` rises to 8 in a large book; 1 follows the prices in more detail.

    Returns
    -------
    Tariff
        With its mean gap to the prices as ``metadata["mean_gap"]``.

    Examples
    --------
    >>> from skcollapse.datasets import make_motor_book
    >>> X = make_motor_book(2000).X[["age", "fuel", "colour"]]
    >>> quotes = 300 * (1 + 0.5 * (X["age"] < 25)) * (1 + 0.2 * (X["fuel"] == "diesel"))
    >>> distill(quotes, X).tables["age"]["relativity"].round(2).tolist()
    [1.5, 1.0]
    """
    _check_size(max_rates, tolerance)
    distillation = Distillation(prices, X, sample_weight, max_rates, **options)
    return distillation.tariff(tolerance=tolerance)


class _PriceRegressor(TariffRegressor):
    """Prices have no luck, so a large policy counts as much as its exposure says."""

    are_prices = True


class _DetailedRegressor(_PriceRegressor):
    """Its interactions may break at any step of a main effect."""

    is_exact = True


class Distillation:
    """The tariffs of every size that follow some prices, from one fit.

    It holds the rows, so store its tariffs rather than itself.

    Parameters
    ----------
    prices, X, sample_weight, **options
        As in `distill`.
    max_rates : int, optional
        The default of `tariff`. With it the fit is quicker, and the `frontier` may end sooner.
    """

    def __init__(
        self,
        prices: Any,
        X: FrameLike,
        sample_weight: ArrayLike | None = None,
        max_rates: int | None = None,
        **options: Any,
    ) -> None:
        _check_size(max_rates, None)
        self._max_rates = max_rates
        options.setdefault("family", "binomial" if _gives_probabilities(prices) else "gamma")
        if get_family(options["family"]).link_name == "identity":
            raise ValueError("family='normal' has effects that add, and so has no tariff.")
        check_row_order(X=X, prices=prices, sample_weight=sample_weight)
        self._frame = Frame(X)
        self._weight = read_weight(sample_weight, self._frame.n_rows)
        self._prices = read_prices(prices, X, self._weight > 0)
        smoothing = _default_smoothing(self._frame, self._weight > 0)
        model = _PriceRegressor(smoothing=smoothing).set_params(**options)
        near = NEARLY_A_TARIFF if max_rates is None else NEARLY_WITH_MAX_RATES
        with rewording(_of_prices):
            warnings.filterwarnings("ignore", _ONLY_OF_CLAIMS)
            self._model = model.fit(X, self._prices, self._weight)
            if self.fidelity(model.tariff_).mean_gap < near:
                warnings.simplefilter("ignore", UserWarning)  # the first fit has given them
                warnings.simplefilter("always", ConvergenceWarning)
                model = _DetailedRegressor(smoothing=min(smoothing, 1)).set_params(**options)
                self._model = model.fit(X, self._prices, self._weight)
        self._tariffs: dict[int, Tariff] = {}

    def tariff(self, max_rates: int | None = None, *, tolerance: float | None = None) -> Tariff:
        """The tariff of the size that these arguments give, as in `distill`."""
        _check_size(max_rates, tolerance)
        max_rates = max_rates or self._max_rates
        steps = self._steps
        chosen = 0
        if max_rates is not None:
            chosen = bisect_left(steps, True, key=lambda k: self._at(k).n_rates <= max_rates)
            if chosen == len(steps):
                raise ValueError(self._describe_least(max_rates))
        if max_rates is None or tolerance is not None:
            most = self._gap(0) + (TOLERANCE if tolerance is None else tolerance)
            chosen = bisect_left(steps, True, chosen + 1, key=lambda k: self._gap(k) > most) - 1
        return copy.deepcopy(self._at(chosen))

    def fidelity(self, tariff: Tariff) -> Fidelity:
        """How far a tariff is from the prices, on the rows of the fit."""
        with _pricing_again():
            return Fidelity(tariff, self._prices, self._frame, self._weight)

    @cached_property
    def frontier(self) -> pd.DataFrame:
        """What each further rate buys: a row for each tariff, from the smallest.

        Each has its ``n_rates``, ``n_parameters`` and ``mean_gap``; the ``gain_per_rate`` by which
        each of its further rates narrowed that gap; and the tables that it ``adds``.
        """
        rows: list[dict[str, Any]] = []
        last = None
        for tariff in sorted(map(self._at, self._steps), key=lambda tariff: tariff.n_rates):
            gap = tariff.metadata["mean_gap"]
            if last is not None and tariff.n_rates == last.n_rates:
                continue
            added = [name for name in tariff.terms if last is None or name not in last.terms]
            sizes = {"n_rates": tariff.n_rates, "n_parameters": tariff.n_parameters}
            rows.append(sizes | {"mean_gap": gap, "adds": ", ".join(added)})
            last = tariff
        frame = pd.DataFrame(rows)
        frame.insert(3, "gain_per_rate", -frame["mean_gap"].diff() / frame["n_rates"].diff())
        return frame

    @cached_property
    def _steps(self) -> range:
        """Step 0 is the fitted tariff. Each further one raises the price of a rate."""
        result = self._model._result
        tables = result.banded.tables
        # Only the fit itself can hold every policy within max_change.
        if not tables or self._model.max_change is not None:
            return range(1)
        rise = highest_price(result.draft.banding, tables) / result.price
        return range(2 + max(math.ceil(math.log(rise, result.price_step)), 0))

    def _at(self, step: int) -> Tariff:
        if step not in self._tariffs:
            tariff = self._banded_again(step) if step else self._model.tariff_
            gap = self.fidelity(tariff).mean_gap
            tariff.metadata |= {"estimator": "distill", "mean_gap": gap}
            self._tariffs[step] = tariff
        return self._tariffs[step]

    def _gap(self, step: int) -> float:
        return float(self._at(step).metadata["mean_gap"])

    def _banded_again(self, step: int) -> Tariff:
        """A smaller tariff, with the fitted one's total."""
        result = self._model._result
        tables = result.banded.tables
        banding = result.draft.banding.without_minimum()
        grids = banding.band(tables, result.price * result.price_step**step)
        tariff = result.tariff("price", result.draft.finish(coarsen_all(tables, grids, banding)))
        with _pricing_again():
            tariff.base_rate = tariff.rebalance(self._frame, self._total, self._weight).base_rate
        return with_loadings(tariff, self._model._loadings)

    @cached_property
    def _total(self) -> float:
        """That of the prices, unless a control is priced at one level."""
        return float(self._model.tariff_.predict(self._frame) @ self._weight)

    def _describe_least(self, max_rates: int) -> str:
        least = f"max_rates={max_rates} is less than the {self._at(self._steps[-1]).n_rates} rates"
        if self._model.max_change is not None:
            return f"{least} of the fit within max_change. Limit that fit by max_parameters."
        return f"{least} that fixed, structure or prior keep."


def _default_smoothing(frame: Frame, kept: BoolArray) -> float:
    """Below 1 only for a table of every combination, which leaves no other policy to misprice."""
    n_rows = int(np.count_nonzero(kept))
    if n_rows >= AMPLE_ROWS:
        return min(n_rows / AMPLE_ROWS, MAX_SMOOTHING)
    codes = pd.DataFrame({name: frame[name].codes[kept] for name in frame.names})
    is_complete = len(codes.drop_duplicates()) == math.prod(codes.nunique().tolist()) == n_rows
    return n_rows / AMPLE_ROWS if is_complete else 1.0


def _pricing_again() -> AbstractContextManager[None]:
    """The fit has warned of whatever is amiss in its rows, so each tariff need not."""
    return warnings.catch_warnings(action="ignore", category=UserWarning)


def _check_size(max_rates: int | None, tolerance: float | None) -> None:
    check_number("max_rates", max_rates, low=1, integer=True, also=[None])
    check_number("tolerance", tolerance, high=1, also=[None])


def _gives_probabilities(model: Any) -> bool:
    if isinstance(model, Tariff):
        return model.link == "logit"
    family = getattr(model, "family", None)
    return is_classifying(model) or (isinstance(family, str) and family == "binomial")


def _of_prices(message: object) -> str:
    """A message of the fit, with y under the name that the user gave it."""
    text = re.sub(r"(?<![^ (])y(?= )", "prices", str(message))
    return text.replace("as in claims / exposure", "as in premium / exposure")
