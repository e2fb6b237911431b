"""Holding later input to the columns that an estimator was fitted on."""

import inspect
from collections.abc import Collection
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skcollapse.inputs import Frame
from skcollapse.utils import FrameLike, PlainState, preview, warn


class BaseFrameEstimator(PlainState, BaseEstimator):
    """An estimator that takes frames of any dtypes, and matches their columns by name.

    scikit-learn's ``validate_data`` would lose the dtypes and refuse reordered columns.
    """

    __metadata_request__fit = {"sample_weight": True}  # noqa: RUF012

    family: Any

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks the newer parameters, which get their defaults."""
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        super().__setstate__(defaults | state)

    def _remember_columns(self, frame: Frame) -> None:
        self._names_in = frame.names
        self._fitted_on_array = frame.is_array
        self.n_features_in_ = len(frame.names)
        if frame.has_names:
            self.feature_names_in_ = np.array(frame.names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def _read_like_training(self, X: FrameLike, optional: Collection[str] = ()) -> Frame:
        """`X` with its columns under their training names. It may lack the `optional` ones."""
        frame = Frame(X)
        owner = type(self).__name__
        named_at_fit = hasattr(self, "feature_names_in_")
        if not (frame.is_array or self._fitted_on_array) and frame.has_names == named_at_fit:
            expected = [n for n in self._names_in if n in frame.names or n not in optional]
            _check_same_names(frame.names, expected)
            return frame
        if len(frame.names) != self.n_features_in_:
            raise ValueError(
                f"X has {len(frame.names)} features, but {owner} is expecting "
                f"{self.n_features_in_} features as input."
            )
        if frame.has_names != named_at_fit:
            now, then = ("does not have valid", "with") if named_at_fit else ("has", "without")
            warn(
                f"X {now} feature names, but {owner} was fitted {then} feature names. Columns "
                "are matched by position."
            )
        frame.rename(self._names_in)
        return frame

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        tags.target_tags.positive_only = self.family not in ("normal", "gaussian")
        return tags


def _check_same_names(names: list[str], expected: list[str]) -> None:
    problems = []
    if missing := [name for name in expected if name not in names]:
        problems.append(f"Missing from X: {preview(missing)}.")
    if unseen := [name for name in names if name not in expected]:
        problems.append(f"Unseen at fit time: {preview(unseen)}.")
    if problems:
        raise ValueError(
            "The feature names should match those that were passed during fit. "
            + " ".join(problems)
        )
