"""The transformer that turns areas into rating zones."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcollapse.core import (
    BaseGrouper,
    Book,
    Grouping,
    Response,
    assign_groups,
    deal_folds,
    make_splits,
)
from skcollapse.inputs import Categories, Column, Frame
from skcollapse.spatial.adjustment import MIN_WITHIN_ROWS, adjust, describes_area
from skcollapse.spatial.diagnostics import information_criteria, leave_one_out
from skcollapse.spatial.inla import SpatialPosterior, fit_posterior
from skcollapse.spatial.maps import AreaMap, read_map, warn_of_unplaced
from skcollapse.spatial.models import HYPERPARAMETERS, build_model
from skcollapse.spatial.selection import FoldZoner, choose_zones
from skcollapse.spatial.zones import BREAKS, draw_zones
from skcollapse.utils import (
    ColumnKey,
    FloatArray,
    FrameLike,
    check_number,
    check_option,
    preview,
    run_tasks,
    single_blas_thread,
    warn,
)


class SpatialZoner(BaseGrouper):
    """Rating zones from a Bayesian spatial model of the areas' risks.

    Each area's claims are compared with those expected from the other columns, smoothed over
    its neighbours by integrated nested Laplace approximations (INLA), and cut into zones.

    ``fit_transform(X, y)`` is not ``fit(X, y).transform(X)``. As in scikit-learn's
    ``TargetEncoder``, it cross-fits, or the next step would fit the zones to the claims that drew
    them.

    Parameters
    ----------
    area : str or int
        The column of postcodes or other areas. The others pass through.
    graph : object, optional
        The neighbours, in any form that `read_neighbours` takes. Its areas without policies get
        a zone too.
    coordinates : pair of str, or dataframe, optional
        Two columns of X, or a table of two columns indexed by area. Without `graph`, they decide
        the neighbours. Columns named like ``long`` and ``lat`` are read as degrees.
    model : {"bym2", "bym", "icar", "iid", "spline"}, default="bym2"
        The spatial and independent effects together, in the scaled or the classic form; either
        alone; or a thin-plate spline on the `coordinates`.
    family : str, default="poisson"
        Also ``"gamma"``, ``"tweedie(p)"``, ``"inverse.gaussian"``, ``"normal"``, ``"binomial"``.
    area_covariates : list of str, or dataframe, optional
        Numbers that describe the areas, as columns of X or as a table indexed by area. Their
        effects are part of the relative risk.
    priors : dict, optional
        Frozen ``scipy.stats`` distributions, keyed by a row of `hyperparameters_` or
        `fixed_effects_`, or by ``"coefficients"`` for all covariates. A pair ``(u, p)`` gives the
        penalised-complexity prior with ``P(sigma > u) = p`` or ``P(rho < u) = p``.
    n_zones : int or "cv", default=7
        There are fewer if tied risks or `min_weight` allow no more.
    breaks : {"fisher", "quantile", "contiguous"}, default="fisher"
        The least exposure-weighted variance of risk within zones; equal exposures; or connected
        territories.
    nominal : list of str or int, optional
        Numeric or ordered columns whose order means nothing. `area` need not be listed.
    adjust_for : "all", list or None, default="all"
        The columns that give the expected claims. ``"all"`` leaves out those that are constant
        within areas. With None, only `sample_weight` and `offset` give them.
    min_weight : float, optional
        The least weight of a zone: exposure for frequency, claims for severity. By default, what
        gives every zone some claims, and about five fitted ones. Pass 0 for no limit.
    dispersion : "auto", "pearson" or float, default="auto"
        ``"auto"`` is 1 for Poisson and binomial, and else Pearson's estimate, unless the model of
        noise finds that wrong. It then weighs the rows and sets the dispersion. Pearson's
        estimate counts each row by its information, so that a tiny exposure cannot inflate it.
    cv : int, splitter or iterable, default=5
        The folds of rows for ``n_zones="cv"``.
    output : {"category", "code", "effect"}, default="category"
        A zone's label, in a categorical that is ordered by risk; its number from the lowest risk;
        or its smoothed effect on the link scale.
    cross_fit : int or None, default=5
        `fit_transform` gives each row the zone of its area's risk on the others of this many folds.
        With None, or where most areas are one row, it gives the zones of `transform`.
    handle_unknown : {"base", "error"}, default="base"
        Whether an area that is not on the map joins the most exposed zone, with a warning.
    random_state : int, RandomState or None, default=0
        Shuffles the folds.
    n_jobs : int, optional
        The number of folds, or of refits for `cpo_`, that run at once.
    verbose : int, default=0
        Whether to show progress bars.

    Attributes
    ----------
    groupings_ : dict of str to Grouping
    areas_ : pandas.DataFrame
        By area: ``weight``, ``observed`` (the mean of y), ``raw_risk`` (observed over expected),
        the posterior mean ``relative_risk`` with its ``sd`` and 95% interval from ``lower`` to
        ``upper``, ``exceedance`` (the probability of a risk above the book's) and ``zone``.
    fixed_effects_, hyperparameters_ : pandas.DataFrame
        By parameter: the posterior ``mean``, ``sd``, and 95% interval ``lower`` to ``upper``.
    spatial_fraction_ : float
        The share of the random effects' variance that is spatial.
    dic_, effective_parameters_, waic_ : float
        Information criteria of the areas' sums. Lower is better.
    cpo_, pit_ : pandas.Series
        For each area with policies, the density and the mid-point distribution function of its
        observed claims, as predicted from all other areas.
    log_score_ : float
        Minus the mean log of `cpo_`. Lower is better.
    n_zones_ : int
    cv_results_ : dict of str to ndarray, or None
        The held-out ``deviance`` of each ``n_zones``, and the ``std_error`` of its excess.
    adjusted_for_ : list of str
    dispersion_ : float
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    Notes
    -----
    A ColumnTransformer returns an array of text, which `TariffGLM` takes. For glum's own GLM, call
    ``set_output(transform="pandas")`` on the ColumnTransformer.

    References
    ----------
    Rue, Martino and Chopin (2009), Approximate Bayesian inference for latent Gaussian models by
    using integrated nested Laplace approximations.

    Riebler, Sørbye, Simpson and Rue (2016), An intuitive Bayesian spatial model for disease
    mapping that accounts for scaling.

    Haringa (2016), Small-area statistical analyses of claim frequency in motor insurance.

    Examples
    --------
    >>> from skcollapse.datasets import make_motor_book
    >>> book = make_motor_book(20_000, n_areas=100)
    >>> zoner = SpatialZoner("postcode", graph=book.graph, n_zones=3)
    >>> zoner = zoner.fit(book.X, book.frequency, sample_weight=book.exposure)
    >>> zoner.transform(book.X)["postcode"].nunique()
    3
    >>> bool(zoner.areas_["relative_risk"].corr(book.areas["relative_risk"]) > 0.8)
    True
    """

    def __init__(
        self,
        area: ColumnKey | None = None,
        *,
        graph: Any = None,
        coordinates: Any = None,
        model: str = "bym2",
        family: str = "poisson",
        area_covariates: Any = None,
        priors: Mapping[str, Any] | None = None,
        n_zones: int | str = 7,
        breaks: str = "fisher",
        nominal: Sequence[ColumnKey] | None = None,
        adjust_for: Sequence[ColumnKey] | str | None = "all",
        min_weight: float | None = None,
        dispersion: float | str = "auto",
        cv: Any = 5,
        output: str = "category",
        cross_fit: int | None = 5,
        handle_unknown: str = "base",
        random_state: int | np.random.RandomState | None = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.area = area
        self.graph = graph
        self.coordinates = coordinates
        self.model = model
        self.family = family
        self.area_covariates = area_covariates
        self.priors = priors
        self.n_zones = n_zones
        self.breaks = breaks
        self.nominal = nominal
        self.adjust_for = adjust_for
        self.min_weight = min_weight
        self.dispersion = dispersion
        self.cv = cv
        self.output = output
        self.cross_fit = cross_fit
        self.handle_unknown = handle_unknown
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit_transform(
        self, X: FrameLike, y: ArrayLike | None = None, **fit_params: Any
    ) -> FrameLike:
        """Fit, and give each training row the zone that its area has without the row's fold.

        Zones are numbered by risk, so a model fitted on these learns how far each holds on new
        policies. New rows get the zones of the fit to all rows.

        Parameters
        ----------
        X, y, **fit_params
            As for `fit`.

        Returns
        -------
        dataframe or array
            As from `transform`.
        """
        with single_blas_thread():
            book = self._read_book(X, y, **fit_params)
            grouping, folds = self._zone(book)
            self._store(book, [grouping])
            frame = self._read_like_training(X)
            grouping = self.groupings_[grouping.name]
            (zone,) = assign_groups([grouping], frame, self.handle_unknown)
            if self.cross_fit is not None and book.response.aggregated is None:
                kept = book.response.kept
                fold = deal_folds(len(book.rows), self.cross_fit, self.random_state, book.policy)
                zone[kept] = folds.held_out_zones(zone[kept], fold)
        return self._assemble(frame, {grouping.name: self._output_column(grouping, zone)})

    def pit_histogram(self, n_bins: int = 10) -> pd.Series:
        """The non-randomised histogram of the probability integral transform.

        Unlike a histogram of `pit_`, it is flat for a calibrated model even at low counts.

        Parameters
        ----------
        n_bins : int, default=10

        Returns
        -------
        pandas.Series
            The density in each interval from 0 to 1.
        """
        check_is_fitted(self, "pit_")
        check_number("n_bins", n_bins, low=1, integer=True)
        bins = pd.IntervalIndex.from_breaks(np.arange(n_bins + 1) / n_bins)
        return pd.Series(self._left_out.histogram(n_bins), bins, name="density")

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("model", self.model, list(HYPERPARAMETERS))
        check_option("breaks", self.breaks, BREAKS)
        check_number("n_zones", self.n_zones, low=1, integer=True, also=["cv"])
        check_number("dispersion", self.dispersion, strict=True, also=["auto", "pearson"])
        check_number("cross_fit", self.cross_fit, low=2, integer=True, also=[None])
        if isinstance(self.cv, Number):
            check_number("cv", self.cv, low=2, integer=True)
        if self.model == "spline" and self.coordinates is None:
            raise ValueError("model='spline' needs coordinates, such as ('long', 'lat').")
        if self.graph is None and self.coordinates is None:
            if self.model != "iid":
                raise ValueError(
                    f"model={self.model!r} needs to know the neighbours. Pass graph or "
                    "coordinates, or use model='iid'."
                )
            if self.breaks == "contiguous":
                raise ValueError("breaks='contiguous' needs a graph or coordinates.")

    def _grouped_columns(self, frame: Frame) -> list[str]:
        if not isinstance(self.area, str | int | np.integer):
            raise ValueError(f"area must name one column, such as 'postcode', not {self.area!r}.")
        return [frame.resolve(self.area, "area")]

    def _learn_levels(self, frame: Frame, column: Column, response: Response) -> Categories:
        return Categories.from_column(column.as_nominal(), column.sum_by_value(response.weight) > 0)

    def _weigh(self, book: Book) -> Book:
        """With about a row an area, all that the model of noise could measure is geography."""
        (levels,) = book.grouped.values()
        has_replicates = book.response.n_rows - len(levels) >= MIN_WITHIN_ROWS
        return super()._weigh(book) if has_replicates else book

    def _group(self, book: Book) -> list[Grouping]:
        return [self._zone(book)[0]]

    def _zone(self, book: Book) -> tuple[Grouping, FoldZoner]:
        """The zones, and what draws them again on a part of the rows."""
        ((area, levels),) = book.grouped.items()
        assert isinstance(levels, Categories)
        area_map = self._read_map(book, levels)
        self.adjusted_for_ = self._adjusters(book, levels, area_map)
        rows = area_map.place(book.rows.only([area, *self.adjusted_for_]))
        cells = rows.merge()
        make_model = partial(
            build_model,
            self.model,
            edges=area_map.edges,
            points=area_map.points,
            covariates=area_map.covariates,
            priors=self.priors,
        )
        adjustment, model = adjust(
            rows,
            cells,
            area,
            make_model,
            ridge=book.ridge,
            dispersion=book.dispersion(self.dispersion),
        )
        posterior = fit_posterior(model, adjustment.sums(cells))

        draw = partial(
            draw_zones, breaks=self.breaks, min_weight=self.min_weight, edges=area_map.edges
        )
        folds = FoldZoner(rows, adjustment, model, draw)
        n_zones = self.n_zones
        self.cv_results_ = None
        if isinstance(n_zones, str):
            n_zones, self.cv_results_ = choose_zones(self._cross_validate(book, folds))
        exposure = cells.by_level(area, cells.raw_weight)
        weighted_y = cells.by_level(area, cells.raw_weighted_y)
        zones = draw(posterior.sums, posterior.risk, exposure, n_zones)
        grouping = Grouping.from_levels(area_map.levels, *zones, exposure, weighted_y)
        self._describe(posterior, grouping)
        self._diagnose(posterior)
        return grouping, folds

    def _read_map(self, book: Book, levels: Categories) -> AreaMap:
        area_map = read_map(
            book.frame,
            levels,
            book.response.kept,
            graph=self.graph,
            coordinates=self.coordinates,
            covariates=self.area_covariates,
        )
        if self.model == "spline" and self.graph is not None:
            warn_of_unplaced(area_map)
        return area_map

    def _adjusters(self, book: Book, levels: Categories, area_map: AreaMap) -> list[str]:
        """The adjustment columns, less any that would take the spatial effect unasked."""
        if not (isinstance(self.adjust_for, str) and self.adjust_for == "all"):
            return list(book.adjusters)
        return [
            name
            for name in book.adjusters
            if name not in area_map.columns
            and not describes_area(book.rows, levels.name, name, levels.n_present)
        ]

    def _cross_validate(self, book: Book, folds: FoldZoner) -> FloatArray:
        splits = make_splits(
            self.cv, self.random_state, book.response.y[:, None], book.response, book.policy
        )
        options: dict[str, Any] = {"n_jobs": self.n_jobs, "verbose": self.verbose}
        return np.array(run_tasks(folds.deviances, splits, description="Folds", **options))

    def _describe(self, posterior: SpatialPosterior, grouping: Grouping) -> None:
        sums = posterior.sums
        with np.errstate(divide="ignore", invalid="ignore"):  # some have no policies or no claims
            raw_effect = sums.family.link(sums.weighted_y / sums.weight) - sums.centre
            raw = sums.family.relativity(raw_effect)
            observed = grouping.level_amount / grouping.level_weight
        data = pd.DataFrame(
            {"weight": grouping.level_weight, "observed": observed, "raw_risk": raw}
        )
        areas = data.join(posterior.areas()).assign(zone=grouping.assignment)
        self.areas_ = areas.set_axis(pd.Index(grouping.levels.members, name=grouping.name))
        self.fixed_effects_ = posterior.fixed_effects()
        self.hyperparameters_ = posterior.hyperparameters()
        self.spatial_fraction_ = posterior.spatial_fraction
        self.n_zones_ = grouping.n_groups
        self._ranks_groups = True
        self.dispersion_ = sums.dispersion

    def _diagnose(self, posterior: SpatialPosterior) -> None:
        self.dic_, self.effective_parameters_, self.waic_ = information_criteria(posterior)
        self._left_out = found = leave_one_out(posterior, n_jobs=self.n_jobs, verbose=self.verbose)
        areas = self.areas_.index[posterior.sums.seen]
        self.cpo_ = pd.Series(np.exp(found.log_cpo), areas, name="cpo")
        self.pit_ = pd.Series((found.below + found.at_most) / 2, areas, name="pit")
        self.log_score_ = -float(found.log_cpo.mean())
        if found.doubtful.any():
            warn(
                f"cpo_, pit_ and log_score_ are only rough for {found.doubtful.sum()} areas of "
                f"column {areas.name!r} that the model fits badly: "
                f"{preview(areas[found.doubtful])}. The risks and zones are not affected."
            )
