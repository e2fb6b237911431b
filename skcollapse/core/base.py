"""The base class of the transformers: everything but the choice of groups."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skcollapse.core.book import ADJUSTMENT_BINS, Book, check_level_count, read_training
from skcollapse.core.families import get_family
from skcollapse.core.features import BaseFrameEstimator
from skcollapse.core.grouping import Grouping, assign_groups
from skcollapse.core.groups import read_policies
from skcollapse.core.response import Response, check_training
from skcollapse.core.segmentation import WEIGHT_SLACK
from skcollapse.core.units import check_units, usual_ranges
from skcollapse.inputs import Bands, ByColumn, Column, Factor, Frame, Labelled, learn_levels
from skcollapse.utils import (
    ColumnKey,
    FrameLike,
    IntArray,
    check_number,
    check_option,
    single_blas_thread,
)


class BaseGrouper(TransformerMixin, BaseFrameEstimator, ABC):
    """A supervised transformer that replaces columns by groups of their levels.

    A subclass stores the parameters annotated below and implements `_group`. It may override
    `_check_parameters`, `_grouped_columns`, `_adjustment_columns` and `_learn_levels`.
    """

    columns: Sequence[ColumnKey] | ColumnKey | None
    nominal: Sequence[ColumnKey] | None
    adjust_for: Sequence[ColumnKey] | str | None
    min_weight: float | None
    max_bins: int
    output: str
    handle_unknown: str
    cross_fit: int | None = None  # a parameter of those whose `fit_transform` can cross-fit

    __metadata_request__fit = {"groups": True}  # noqa: RUF012

    _fitted_with_offset = False
    _ranks_groups = False  # whether the fit numbered its groups by risk

    def fit(
        self,
        X: FrameLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Find the groups.

        Parameters
        ----------
        X : dataframe or array of shape (n_rows, n_columns)
            Or the cells of `aggregate`, without the other arguments.
        y : array of shape (n_rows,)
            The response per unit of weight: claims per year, or cost per claim.
        sample_weight : array of shape (n_rows,), optional
            The exposure, or the number of claims. Rows of zero weight have no effect.
        offset : array of shape (n_rows,), optional
            A known part of the linear predictor, on the link scale.
        groups : array of shape (n_rows,), optional
            Labels, such as policy numbers, of the rows that are one policy. Its luck then counts
            once, and its rows stay in one fold.

        Returns
        -------
        self
        """
        with single_blas_thread():
            book = self._read_book(X, y, sample_weight, offset, groups)
            self._store(book, self._group(book))
        return self

    def transform(self, X: FrameLike) -> FrameLike:
        """Replace each grouped column by its groups, and pass the others through.

        Parameters
        ----------
        X : dataframe or array of shape (n_rows, n_columns)
            The training columns; in a dataframe, in any order.

        Returns
        -------
        dataframe or array
            In the container of `X`, with the columns in training order and interactions last.
        """
        check_is_fitted(self, "groupings_")
        frame = self._read_like_training(X)
        check_units(frame, getattr(self, "_ranges", {}))  # earlier releases stored none
        return self._assemble(frame, self._output_columns(frame))

    def fit_transform(
        self, X: FrameLike, y: ArrayLike | None = None, **fit_params: Any
    ) -> FrameLike:
        """Fit, and transform the training rows.

        Parameters
        ----------
        X, y, **fit_params
            As for `fit`.

        Returns
        -------
        dataframe or array
            As from `transform`.
        """
        return self.fit(X, y, **fit_params).transform(X)

    def summary(self) -> pd.DataFrame:
        """The fitted groups as a table.

        Returns
        -------
        pandas.DataFrame
            A row a group: ``column``, ``group``, ``weight``, ``observed`` (the weighted mean of
            y) and ``relativity`` (the fitted effect against the most exposed group: a ratio of
            means, an odds ratio if binomial, a difference if normal).
        """
        check_is_fitted(self, "groupings_")
        tables = [
            pd.DataFrame(
                {
                    "column": name,
                    "group": grouping.labels,
                    "weight": grouping.weight,
                    "observed": grouping.observed,
                    "relativity": self._family.relativity(grouping.effect),
                }
            )
            for name, grouping in self.groupings_.items()
        ]
        return pd.concat(tables, ignore_index=True)

    def get_feature_names_out(self, input_features: Iterable[str] | None = None) -> NDArray[Any]:
        """The names of the columns that `transform` returns.

        Parameters
        ----------
        input_features : list of str, optional
            Names for the input columns. They must equal ``feature_names_in_`` if that exists.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self, "groupings_")
        names = self._names_in if input_features is None else list(input_features)
        if len(names) != self.n_features_in_:
            raise ValueError(
                "input_features should have length equal to the number of features "
                f"({self.n_features_in_}), got {len(names)}."
            )
        if hasattr(self, "feature_names_in_") and names != self._names_in:
            raise ValueError("input_features is not equal to feature_names_in_.")
        renamed = dict(zip(self._names_in, names, strict=True))
        for name, grouping in self.groupings_.items():
            renamed[name] = ":".join(renamed[factor.name] for factor in grouping.levels.factors)
        return np.array([renamed[name] for name in self._names_out()], dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Set the container that `transform` returns, as for any scikit-learn transformer.

        With ``"pandas"``, groups stay categorical even if `X` is a polars frame, as glum needs.
        """
        if transform is not None:
            self._container = transform
        return super().set_output(transform=transform)

    def __sklearn_clone__(self) -> Self:
        return super().__sklearn_clone__().set_output(transform=getattr(self, "_container", None))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags

    @abstractmethod
    def _group(self, book: Book) -> Iterable[Grouping]:
        """Find the groups, and set the method's own fitted attributes."""

    def _check_parameters(self) -> None:
        check_option("output", self.output, ("category", "code", "effect"))
        check_option("handle_unknown", self.handle_unknown, ("base", "error"))
        check_number("min_weight", self.min_weight, also=[None])
        if hasattr(self, "max_bins"):
            check_number("max_bins", self.max_bins, low=2, integer=True)

    def _grouped_columns(self, frame: Frame) -> list[str]:
        names = frame.names if self.columns is None else frame.resolve_all(self.columns, "columns")
        if not names:
            raise ValueError("columns is empty. Name the columns to group, or pass None for all.")
        return names

    def _adjustment_columns(self, frame: Frame) -> list[str]:
        if isinstance(self.adjust_for, str) and self.adjust_for == "all":
            return frame.names
        return frame.resolve_all(self.adjust_for, "adjust_for")

    def _learn_levels(self, frame: Frame, column: Column, response: Response) -> Factor:
        """The levels of a grouped column. By default, those that have weight."""
        levels = learn_levels(column, response.weight, self.max_bins)
        check_level_count(levels, response.n_rows, grouped=True)
        return levels

    def _read_book(
        self,
        X: FrameLike,
        y: ArrayLike | None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Book:
        self._check_parameters()
        frame, response = read_training(get_family(self.family), X, y, sample_weight, offset)
        if (self.min_weight or 0) * (1 - WEIGHT_SLACK) > response.weight.sum():
            raise ValueError(
                f"min_weight={self.min_weight} exceeds the total weight, "
                f"{response.weight.sum():g}, so no group of any column can reach it."
            )
        nominal = frame.resolve_all(self.nominal, "nominal")

        def read(name: str) -> Column:
            return frame[name].as_nominal() if name in nominal else frame[name]

        grouped = {
            name: self._learn_levels(frame, read(name), response)
            for name in self._grouped_columns(frame)
        }
        rated = [name for name, levels in grouped.items() if levels.ordered]
        arguments = {"X": X, "y": y, "sample_weight": sample_weight, "offset": offset}
        check_training(frame, response, None, rated, groups=groups, **arguments)
        adjusters = {
            name: learn_levels(read(name), response.weight, ADJUSTMENT_BINS)
            for name in self._adjustment_columns(frame)
            if name not in grouped
        }
        for levels in adjusters.values():
            check_level_count(levels, response.n_rows, grouped=False)
        policy = read_policies(groups, response)
        return self._weigh(Book(frame, response, grouped, adjusters, policy))

    def _weigh(self, book: Book) -> Book:
        """The book that `_group` gets: under ``dispersion="auto"``, weighed by its noise."""
        return book.weighed() if getattr(self, "dispersion", None) == "auto" else book

    def _store(self, book: Book, groupings: Iterable[Grouping]) -> None:
        found: ByColumn[Grouping] = ByColumn()
        for grouping in groupings:
            if isinstance(grouping.levels, Factor) and not book.response.kept.all():
                grouping = grouping.adopt(book.frame[grouping.name])
            found[grouping.name] = grouping
        self.groupings_ = found
        self._family = book.family
        banded = [name for name, each in found.items() if isinstance(each.levels, Bands)]
        self._ranges = usual_ranges(book.frame, banded)
        self._fitted_with_offset = book.response.has_offset
        self._remember_columns(book.frame)

    def _names_out(self) -> list[str]:
        return list(dict.fromkeys([*self._names_in, *self.groupings_]))

    def _assemble(self, frame: Frame, columns: dict[str, Any]) -> FrameLike:
        container = getattr(self, "_container", None) or get_config()["transform_output"]
        return frame.assemble(self._names_out(), columns, as_pandas=container == "pandas")

    def _output_columns(self, frame: Frame) -> dict[str, Any]:
        assigned = assign_groups(self.groupings_.values(), frame, self.handle_unknown)
        return {
            name: self._output_column(grouping, groups)
            for (name, grouping), groups in zip(self.groupings_.items(), assigned, strict=True)
        }

    def _output_column(self, grouping: Grouping, groups: IntArray) -> Labelled | NDArray[Any]:
        if self.output == "effect":
            return grouping.effect[groups]
        if self.output == "code":
            return groups
        ordered = isinstance(grouping.levels, Factor) and grouping.levels.ordered
        return Labelled(groups, grouping.labels, ordered or self._ranks_groups)
