"""The base class of the regressors."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from skcollapse.core.families import Family
from skcollapse.core.features import BaseFrameEstimator
from skcollapse.core.glm import fit_glm
from skcollapse.core.response import Response, check_row_order, read_offset, read_response
from skcollapse.utils import FloatArray, FrameLike, warn


class BaseRateRegressor(RegressorMixin, BaseFrameEstimator, ABC):
    """A regressor of a rate per unit of weight, scored by the deviance of its family.

    A subclass's ``fit`` calls `_remember_offset`, and its ``predict`` calls `_read_offset`.
    """

    __metadata_request__score = {"sample_weight": True}  # noqa: RUF012

    _family: Family
    _fitted_with_offset = False

    @abstractmethod
    def predict(self, X: FrameLike, *, offset: ArrayLike | None = None) -> Any:
        """Each row's expected y."""

    def score(
        self,
        X: FrameLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """The share of one flat rate's deviance that the model removes (D²).

        Parameters
        ----------
        X, y, sample_weight, offset
            As in `fit`.

        Returns
        -------
        float
        """
        check_row_order(X=X, y=y, sample_weight=sample_weight)
        rate = self.predict(X, offset=offset)
        response = read_response(self._family, len(rate), y, sample_weight, offset)
        return deviance_explained(response, rate)

    def _remember_offset(self, response: Response) -> None:
        """Note whether the fit had an offset, which later predictions then need too."""
        self._fitted_with_offset = response.has_offset

    def _read_offset(self, X: FrameLike, offset: ArrayLike | None, n_rows: int) -> FloatArray:
        """The offset of the rows to predict: zeros if None, with a warning if the fit had one."""
        check_row_order(X=X, offset=offset)
        if (values := read_offset(offset, n_rows)) is not None:
            return values
        if self._fitted_with_offset:
            warn(
                f"{type(self).__name__} was fitted with an offset, but got none now, so its "
                "predictions leave that part out. Pass offset, or offset=0 if that is meant."
            )
        return np.zeros(n_rows)


def deviance_explained(response: Response, rate: FloatArray) -> float:
    """The share of one flat rate's deviance that `rate`, which includes any offset, removes."""
    eta = response.family.link(rate) - (0 if response.offset is None else response.offset)
    rows = response.cells({}, {})
    deviance = rows.deviance(eta[response.kept])
    flat = fit_glm(rows.merge()).deviance
    return 1 - deviance / flat if flat > 0 else float(np.isclose(deviance, 0))


def check_multiplicative(family: Family) -> None:
    """Raise the AttributeError of a ``tariff_`` that a family's link rules out."""
    if family.link_name != "log":
        raise AttributeError(
            f"family={family.name!r} has the {family.link_name} link, so its effects do not "
            "multiply into a tariff."
        )
