"""Making any regressor, or a finished tariff, fit and predict on the terms that `compare` sets."""

from dataclasses import dataclass
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.preprocessing import FunctionTransformer

from skcollapse.comparison.routing import is_router, parts_of, route_weights
from skcollapse.core import Family, Response
from skcollapse.inputs import Categories, Frame
from skcollapse.metrics import predict_with_offset, takes_offset
from skcollapse.tariff import Tariff
from skcollapse.utils import FloatArray, FrameLike, IntArray, warn


class FixedTariff(RegressorMixin, BaseEstimator):
    """A tariff as a regressor that learns nothing."""

    def __init__(self, tariff: Tariff) -> None:
        self.tariff = tariff

    def fit(
        self,
        X: FrameLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Keep the tariff as it is."""
        self.tariff_ = self.tariff
        return self

    def predict(self, X: FrameLike, offset: ArrayLike | None = None) -> FloatArray:
        """The tariff's rates."""
        return self.tariff_.predict(X, offset=offset)


#: These pick columns by dtype, by code of their own or as they were fitted, so a conversion of X
#: could mislead them.
READ_X_AS_GIVEN = (ColumnTransformer, FunctionTransformer, FrozenEstimator, FixedTariff)


@dataclass(frozen=True, eq=False)
class Entrant:
    """A model that is ready to fit, with what it is fitted to.

    Attributes
    ----------
    name : str
    model : regressor
    X : dataframe or array
    y : ndarray
    fit_params : dict of str to ndarray
        The other arguments of ``fit``, each with a value a row.
    """

    name: str
    model: Any
    X: FrameLike
    y: FloatArray
    fit_params: dict[str, FloatArray]


def enter(
    name: str, model: Any, X: FrameLike, categorised: FrameLike, response: Response, weighted: bool
) -> Entrant:
    """A copy of `model` whose every part asks for the weights, and which learns of any offset."""
    model = FixedTariff(model) if isinstance(model, Tariff) else clone(model)
    y = response.y
    fit_params = {"sample_weight": response.weight} if weighted else {}
    if response.offset is not None and takes_offset(model.fit) and not is_router(model):
        fit_params["offset"] = response.offset
    elif response.offset is not None and not isinstance(model, FrozenEstimator):
        y, fit_params["sample_weight"] = _absorb_offset(response, name)
    if "sample_weight" in fit_params:
        route_weights(model, name)
    if response.family.link_name != "logit" and any(map(_is_binomial, parts_of(model))):
        warn(
            f"Model {name!r} gives probabilities, but is judged by the {response.family.name} "
            "deviance. Pass family='binomial' to compare."
        )
    as_given = any(isinstance(part, READ_X_AS_GIVEN) for part in parts_of(model))
    return Entrant(name, model, X if as_given else categorised, y, fit_params)


def predict(model: Any, X: FrameLike, offset: FloatArray | None, family: Family) -> FloatArray:
    """The rates of a fitted `model`. If it takes no `offset`, that is added on the link scale."""
    if hasattr(model, "predict_proba"):  # a classifier's rate is the probability of a 1
        return model.predict_proba(X, **({} if offset is None else {"offset": offset}))[:, 1]
    if offset is None:
        return model.predict(X)
    if (rate := predict_with_offset(model, X, offset)) is not None:
        return rate
    rate = np.ravel(model.predict(X))
    if family.link_name == "log":  # a rate of zero has no logarithm
        return rate * np.exp(offset)
    return family.mean(family.link(rate) + offset)


def _absorb_offset(response: Response, name: str) -> tuple[FloatArray, FloatArray]:
    """A y and weights whose deviance without the offset is that of `response` with it."""
    assert response.offset is not None
    if response.family.link_name == "logit":
        raise TypeError(
            f"Model {name!r} takes no offset in fit, and no weights can stand in for a binomial "
            "one. Leave it out; for a challenger, pass challengers=False."
        )
    weight, weighted_y = response.family.absorb_offset(
        response.weight, response.weight * response.y, response.offset
    )
    return weighted_y / np.where(response.kept, weight, 1), weight


def _is_binomial(part: Any) -> bool:
    if isinstance(part, FixedTariff):
        return part.tariff.link == "logit"
    return getattr(part, "family", None) == "binomial" or hasattr(part, "predict_proba")


def categorise(X: FrameLike, frame: Frame, nominal: list[str]) -> FrameLike:
    """`X` in the form that most regressors take. All folds share the categories."""
    if frame.is_array and not nominal and np.asarray(X).dtype.kind in "biuf":
        return np.asarray(X)
    new: dict[str, Any] = {}
    for name in frame.names:
        column = frame[name].as_nominal() if name in nominal else frame[name]
        if column.kind == "numeric":
            if frame.is_array or column.uniques.dtype == object:
                new[name] = column.numbers[column.codes]
        elif frame.is_array or column.uniques.dtype != bool:
            seen = column.sum_by_value(np.ones(frame.n_rows)) > 0
            seen[-1] = False  # missing stays missing
            levels = Categories.from_column(column, seen)
            codes = levels.encode(frame)
            new[name] = pd.Categorical.from_codes(codes, levels.values, levels.ordered)
    return pd.DataFrame(new) if frame.is_array else frame.assemble(frame.names, new, as_pandas=True)


def take_rows(X: FrameLike, rows: IntArray) -> FrameLike:
    """Some rows of `X`, by position, in its own container."""
    data = nw.from_native(X, pass_through=True)
    if isinstance(data, nw.DataFrame):
        return data[rows].to_native()
    return X[rows] if isinstance(X, np.ndarray) else [X[row] for row in rows]
