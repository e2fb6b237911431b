"""The `TariffClassifier` estimator."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from skcollapse.autotariff.regressor import TariffRegressor
from skcollapse.core import check_row_order, read_weight
from skcollapse.inputs import Column, plain
from skcollapse.tariff import Tariff
from skcollapse.utils import ColumnKey, FloatArray, FrameLike, PlainState, count_rows, preview

#: The share of a probability that a double can tell from 1.
_EPSILON = np.finfo(float).epsneg


class TariffClassifier(PlainState, ClassifierMixin, BaseEstimator):
    """The tariff of the probability of one of two labels, such as a lapse.

    This is `TariffRegressor` with the binomial family, as a scikit-learn classifier. Its tariff
    multiplies the odds of ``classes_[1]``, the label that sorts last.

    Parameters
    ----------
    nominal, monotonic_cst, area, graph, coordinates, max_zones, interactions, max_parameters, \
max_bins, curves, max_order, smoothing, min_weight, controls, fixed, structure, prior, \
max_change, handle_unknown, random_state, n_jobs, verbose
        As in `TariffRegressor`. Directions and limits apply to the odds of ``classes_[1]``.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
    tariff_ : Tariff
        Its rate is the second column of `predict_proba`.
    regressor_ : TariffRegressor
        The fit, with its evidence: ``factors_``, ``indicated``, ``smaller_tariff`` and the rest.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    Examples
    --------
    >>> X = {"payment": ["annual"] * 400 + ["monthly"] * 400}
    >>> y = ["lapsed"] * 40 + ["kept"] * 600 + ["lapsed"] * 160
    >>> model = TariffClassifier().fit(X, y)
    >>> model.classes_.tolist(), model.predict_proba({"payment": "monthly"}).round(1).tolist()
    (['kept', 'lapsed'], [[0.6, 0.4]])
    """

    curves: bool | Sequence[ColumnKey] = False  # of a model that was pickled without it

    __metadata_request__fit = {"sample_weight": True, "groups": True}  # noqa: RUF012
    __metadata_request__score = {"sample_weight": True}  # noqa: RUF012

    def __init__(
        self,
        *,
        nominal: Sequence[ColumnKey] | None = None,
        monotonic_cst: Mapping[ColumnKey, int] | None = None,
        area: ColumnKey | None = None,
        graph: Any = None,
        coordinates: Any = None,
        max_zones: int = 12,
        interactions: str | Sequence[Sequence[ColumnKey]] | None = "auto",
        max_parameters: int | None = None,
        max_bins: int = 128,
        curves: bool | Sequence[ColumnKey] = False,
        max_order: int = 3,
        smoothing: float = 1.0,
        min_weight: float = 0.0,
        controls: Sequence[ColumnKey] | Mapping[ColumnKey, Any] | None = None,
        fixed: Tariff | None = None,
        structure: Tariff | Mapping[ColumnKey, Sequence[Any]] | None = None,
        prior: Tariff | None = None,
        max_change: float | None = None,
        handle_unknown: str = "base",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.nominal = nominal
        self.monotonic_cst = monotonic_cst
        self.area = area
        self.graph = graph
        self.coordinates = coordinates
        self.max_zones = max_zones
        self.interactions = interactions
        self.max_parameters = max_parameters
        self.max_bins = max_bins
        self.curves = curves
        self.max_order = max_order
        self.smoothing = smoothing
        self.min_weight = min_weight
        self.controls = controls
        self.fixed = fixed
        self.structure = structure
        self.prior = prior
        self.max_change = max_change
        self.handle_unknown = handle_unknown
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: FrameLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the tariff.

        Parameters
        ----------
        X : dataframe or array of shape (n_rows, n_columns)
        y : array of shape (n_rows,)
            Any two labels.
        sample_weight : array of shape (n_rows,), optional
            How many policies each row stands for.
        offset : array of shape (n_rows,), optional
            A known part of the log odds of ``classes_[1]``.
        groups : array of shape (n_rows,), optional
            A label for each row, which is the same for all rows of one policy.

        Returns
        -------
        self
        """
        check_row_order(X=X, y=y, sample_weight=sample_weight)
        classes, is_event = _read_labels(y, sample_weight)
        regressor = TariffRegressor(family="binomial", **self.get_params(deep=False))
        regressor.fit(X, is_event, sample_weight, offset, groups=groups)
        regressor.tariff_.metadata["predicts"] = f"probability of {plain(classes[1])!r}"
        self.classes_ = classes
        self.regressor_ = regressor
        return self

    def predict_proba(self, X: FrameLike, offset: ArrayLike | None = None) -> FloatArray:
        """Each row's probability of each of `classes_`. An `offset` is added to the log odds."""
        check_is_fitted(self)
        probability = self.regressor_.predict(X, offset)
        return np.column_stack([1 - probability, probability])

    def decision_function(self, X: FrameLike, offset: ArrayLike | None = None) -> FloatArray:
        """Each row's log odds of ``classes_[1]``."""
        return special.logit(self.predict_proba(X, offset)[:, 1].clip(_EPSILON, 1 - _EPSILON))

    def predict(self, X: FrameLike, offset: ArrayLike | None = None) -> np.ndarray:
        """Each row's more probable label."""
        likelier = self.predict_proba(X, offset).argmax(axis=1)
        return self.classes_[likelier]

    @property
    def tariff_(self) -> Tariff:
        """The fitted tariff."""
        check_is_fitted(self)
        return self.regressor_.tariff_

    @property
    def n_features_in_(self) -> int:
        """The number of columns in the fit."""
        return self.regressor_.n_features_in_

    @property
    def feature_names_in_(self) -> np.ndarray:
        """Their names, if they had any."""
        return self.regressor_.feature_names_in_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags = TariffRegressor().__sklearn_tags__().input_tags
        tags.classifier_tags.multi_class = False
        return tags


def _read_labels(y: ArrayLike, sample_weight: ArrayLike | None) -> tuple[np.ndarray, FloatArray]:
    """The two labels in their order, and whether each row has the second."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    labels = column_or_1d(y, warn=True)
    if (missing := Column.from_array("y", labels).codes < 0).any():
        raise ValueError(f"y is NaN or missing in {count_rows(missing)}. Drop these rows.")
    check_classification_targets(labels)
    classes, codes = np.unique(labels, return_inverse=True)
    if len(classes) > 2:
        raise ValueError(
            f"Only binary classification is supported, but y has {preview(classes.tolist())}."
        )
    if len(np.unique(codes[read_weight(sample_weight, len(codes)) > 0])) == 1:
        raise ValueError("y has only one class in the rows with weight, and a tariff needs two.")
    return classes, codes.astype(np.float64)
