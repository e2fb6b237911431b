"""The `FactorCollapser` estimator."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skcollapse.collapse import stochastic
from skcollapse.collapse.auto import search_auto
from skcollapse.collapse.constraints import Constraints, listed_sets, read_constraints
from skcollapse.collapse.criterion import Criterion, per_parameter
from skcollapse.collapse.exhaustive import Enumeration, search_exhaustive
from skcollapse.collapse.pilot import fit_pilot
from skcollapse.collapse.pooling import has_marginal_step, lacks_fit, pool_units
from skcollapse.collapse.posterior import Partition, Posterior, as_partition
from skcollapse.collapse.scoreboard import WINDOW, Scoreboard
from skcollapse.collapse.space import ModelSpace
from skcollapse.core import BaseGrouper, Book, Grouping, Response, fit_glm, read_max_groups
from skcollapse.inputs import Categories, Column, Factor, Frame
from skcollapse.utils import ColumnKey, IntArray, check_number, check_option, read_seed, warn

#: By default, the searches that do not enumerate keep at most this many models.
MAX_NEARBY_MODELS = 200

#: Where effects are gradual, enough data make any split significant. So a group must also earn
#: this share of the deviance that all factors explain.
MIN_GAIN_SHARE = 2e-4

LevelSets = Mapping[ColumnKey, Sequence[Sequence[Any]]]


class FactorCollapser(BaseGrouper):
    """Merge the levels of factors into the groups that give the best BIC or AIC.

    All factors are collapsed in one GLM, each given the others. A factor that ends in one group
    is dropped. Ordered factors merge neighbours only. A level that is very light, or has no
    claims, does not stand alone unless `apart` forces it to. See ``docs/factor-collapser.md``.

    Parameters
    ----------
    columns : list of str or int, optional
        The columns to collapse; by default all. The others pass through.
    family : str, default="poisson"
        Or ``"gamma"``, ``"tweedie(p)"``, ``"inverse.gaussian"``, ``"normal"``, ``"binomial"``.
    nominal : list of str or int, optional
        Columns whose order means nothing, such as integer codes.
    adjust_for : "all", list or None, default="all"
        The other columns that enter the model.
    search : {"auto", "exhaustive", "annealing", "genetic"}, default="auto"
        ``"auto"`` is deterministic, and scales to thousands of levels. ``"exhaustive"`` takes up
        to a million models. The last two are the paper's stochastic searches.
    criterion : {"auto", "bic", "aic"}, default="auto"
        BIC charges each parameter the log of the number of rows with weight, and AIC 2.
        ``"auto"`` is BIC, unless a test finds that the rate still varies within BIC's groups, or
        BIC only just keeps two of them apart. Effects are then taken for gradual, and AIC chooses
        among a few bands of each ordered factor.
    multiplicity : float, default=0.75
        Adds this times twice the log of the number of partitions with as many groups, so that a
        factor gains nothing from having many ways to split. 0 is the paper's flat prior, which
        finds groups in pure noise. It also gives `criterion`, `dispersion` and `min_weight` the
        paper's defaults: BIC, the exact likelihood and no floor.
    log_prior : callable, optional
        Takes ``{column: partition}``, each partition a tuple of tuples of levels, and returns
        the model's log prior up to a constant. It replaces `multiplicity`, and makes BIC the
        default criterion.
    dispersion : {"auto", "exact", "pearson", "r"} or float, default="auto"
        ``"exact"`` is the likelihood, with the dispersion at its maximum where the family has
        one. ``"auto"`` is the same, unless the model of noise finds that wrong: it then weighs
        the rows and fixes the dispersion. ``"pearson"`` fixes it at the finest model's Pearson
        estimate, which gives quasi-Poisson. ``"r"`` follows R's ``logLik``, as the paper's
        severity tables do.
    together, apart : dict of column to list of lists of levels, optional
        The levels of each inner list share a group, or are all in different groups.
    min_weight : float, optional
        The least weight of a group. By default, the weight that on average brings three claims
        (times the dispersion) and as much as the largest single loss; at most 5% of the book.
    max_groups : int or dict of column to int, optional
        The most groups of a factor.
    max_bins : int, default=256
        A numeric column with more distinct values is first cut into this many quantile bands.
    max_models : int, optional
        The most rows of `models_`. By default as many as are cheap to refit: from 50 on a large
        book (fewer past 25 columns) to 200, or to 5,000 in an exhaustive search.
    max_iter : int, default=30
        The most rounds of the search ``"auto"``. If that cuts it short, there is a warning.
    max_evaluations : int, optional
        How many models one run of a stochastic search tries; by default 600 for each level.
    n_runs : int, default=1
        How many independent runs a stochastic search makes. Their models are pooled.
    output : {"category", "code", "effect"}, default="category"
        Readable labels, integers, or each group's effect on the link scale. Arrays give codes
        in place of labels.
    handle_unknown : {"base", "error"}, default="base"
        Whether an unknown level joins the most exposed group, with a warning, or is an error.
    random_state : int, RandomState or Generator, optional
        Seeds the stochastic searches.
    n_jobs : int, optional
        The number of workers for those runs, and for large batches of refits.
    verbose : int, default=0
        Whether to show progress.

    Attributes
    ----------
    groupings_ : dict of str to Grouping
        The groups of the best model.
    models_ : pandas.DataFrame
        The best models, best first: ``bic`` (of an exact refit, without the prior), ``aic`` if
        that is the criterion, ``weight``, and each column's partition as a tuple of tuples. A
        column with one of those three names gains the suffix ``_groups``.
    n_candidates_ : int
        How many models were enumerated, visited by a stochastic search, or refitted by
        ``"auto"``.
    n_iter_ : int
        The rounds that ``"auto"`` took; 1 for the other searches.
    criterion_ : {"bic", "aic"}
        The criterion that ranks `models_`.
    dispersion_ : float
        The dispersion of the best model.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    See Also
    --------
    BMAEnsembleRegressor : Averages the predictions of `models_`.

    Notes
    -----
    A ColumnTransformer returns an array of text, which `TariffGLM` takes. For glum's own GLM, call
    ``set_output(transform="pandas")`` on the ColumnTransformer.

    References
    ----------
    Hu, O'Hagan and Murphy (2018). Motor insurance claim modelling with factor collapsing and
    Bayesian model averaging. Stat 7, e180.

    Examples
    --------
    >>> from skcollapse.datasets import make_motor_book
    >>> book = make_motor_book()
    >>> collapser = FactorCollapser(["age", "fuel", "colour"])
    >>> collapser = collapser.fit(book.X, book.frequency, sample_weight=book.exposure)
    >>> collapser.groupings_["fuel"].labels, collapser.groupings_["colour"].n_groups
    (['diesel', 'hybrid, petrol'], 1)
    """

    def __init__(
        self,
        columns: Sequence[ColumnKey] | None = None,
        *,
        family: str = "poisson",
        nominal: Sequence[ColumnKey] | None = None,
        adjust_for: Sequence[ColumnKey] | str | None = "all",
        search: str = "auto",
        criterion: str = "auto",
        multiplicity: float = 0.75,
        log_prior: Callable[[dict[str, Partition]], float] | None = None,
        dispersion: str | float = "auto",
        together: LevelSets | None = None,
        apart: LevelSets | None = None,
        min_weight: float | None = None,
        max_groups: int | Mapping[ColumnKey, int] | None = None,
        max_bins: int = 256,
        max_models: int | None = None,
        max_iter: int = 30,
        max_evaluations: int | None = None,
        n_runs: int = 1,
        output: str = "category",
        handle_unknown: str = "base",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.columns = columns
        self.family = family
        self.nominal = nominal
        self.adjust_for = adjust_for
        self.search = search
        self.criterion = criterion
        self.multiplicity = multiplicity
        self.log_prior = log_prior
        self.dispersion = dispersion
        self.together = together
        self.apart = apart
        self.min_weight = min_weight
        self.max_groups = max_groups
        self.max_bins = max_bins
        self.max_models = max_models
        self.max_iter = max_iter
        self.max_evaluations = max_evaluations
        self.n_runs = n_runs
        self.output = output
        self.handle_unknown = handle_unknown
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("search", self.search, ("auto", "exhaustive", "annealing", "genetic"))
        check_option("criterion", self.criterion, ("auto", "bic", "aic"))
        check_number("multiplicity", self.multiplicity)
        estimates = ("auto", "exact", "pearson", "r")
        check_number("dispersion", self.dispersion, strict=True, also=estimates)
        check_number("max_iter", self.max_iter, low=1, integer=True)
        check_number("max_models", self.max_models, low=1, integer=True, also=[None])
        check_number("max_evaluations", self.max_evaluations, low=1, integer=True, also=[None])
        check_number("n_runs", self.n_runs, low=1, integer=True)
        if not (self.log_prior is None or callable(self.log_prior)):
            raise ValueError(f"log_prior must be a callable or None, not {self.log_prior!r}.")

    def _learn_levels(self, frame: Frame, column: Column, response: Response) -> Factor:
        """Also the levels without weight that a constraint names, since it must hold for them."""
        levels = super()._learn_levels(frame, column, response)
        named = [
            level
            for parameter in ("together", "apart")
            for values in listed_sets(
                frame.resolve_keys(getattr(self, parameter), parameter).get(column.name, []),
                column.name,
                parameter,
            )
            for level in values
        ]
        if not (named and isinstance(levels, Categories)):
            return levels
        is_named = Categories(column.name, ()).including(named).lookup(column) >= 0
        return Categories.from_column(column, is_named | (levels.lookup(column) >= 0))

    def _group(self, book: Book) -> Iterator[Grouping]:
        factors = self._read_constraints(book)
        board, pilot_model = self._prepare_search(book, factors)
        self.n_iter_ = 1
        if self.search == "exhaustive":
            n_models = self.max_models or board.n_affordable
            enumeration = Enumeration(board.space)
            search_exhaustive(board, enumeration, n_models)
            self.n_candidates_ = len(enumeration)
        else:
            n_models = self.max_models or min(board.n_affordable, MAX_NEARBY_MODELS)
            self.n_candidates_ = self._search_nearby(board, pilot_model, n_models)
        window = math.inf if self.search == "exhaustive" else WINDOW
        self._posterior = Posterior.from_scoreboard(board, n_models, window)
        self.models_ = self._posterior.to_frame(book.grouped)

        best = self._posterior.model(0)
        fit = book.fit(best)
        self.criterion_ = board.criterion.name
        self.dispersion_ = board.criterion.dispersion(fit.deviance)
        return (book.grouping(book.grouped[name], best[name], fit.effects[name]) for name in best)

    @property
    def _follows_paper(self) -> bool:
        """Whether the settings that are left open take the paper's values, and not the book's."""
        return self.multiplicity == 0

    @property
    def _has_default_floor(self) -> bool:
        return self.min_weight is None and not self._follows_paper

    def _weigh(self, book: Book) -> Book:
        is_open = self.dispersion == "auto" and not self._follows_paper
        return book.weighed(exact=True) if is_open else book

    def _read_constraints(self, book: Book) -> list[Constraints]:
        together = book.frame.resolve_keys(self.together, "together")
        apart = book.frame.resolve_keys(self.apart, "apart")
        if stray := (together | apart).keys() - book.grouped.keys():
            raise ValueError(f"together or apart names {min(stray)!r}, which is not in columns.")
        max_groups = read_max_groups(self.max_groups, book.frame, book.grouped)
        return [
            read_constraints(
                levels,
                book.cells,
                together.get(name, []),
                apart.get(name, []),
                self.min_weight or 0.0,
                max_groups[name],
            )
            for name, levels in book.grouped.items()
        ]

    def _prepare_search(
        self, book: Book, factors: list[Constraints]
    ) -> tuple[Scoreboard, IntArray]:
        """Settle the criterion and the units by a pilot fit. Also returns the pilot's model."""
        name = "bic" if self.criterion == "auto" else self.criterion
        dispersion = book.dispersion("exact" if self.dispersion == "auto" else self.dispersion)
        charge = per_parameter(name, book.likelihood.n_rows)
        pilot = fit_pilot(
            book,
            factors,
            per_parameter=charge,
            multiplicity=self.multiplicity,
            dispersion=dispersion,
            default_floor=self._has_default_floor,
        )
        is_open = self.criterion == "auto" and self.log_prior is None and not self._follows_paper
        gradual = is_open and (lacks_fit(pilot) or has_marginal_step(book, pilot, charge))
        factors, start = pool_units(pilot, gradual=gradual, whole=self.search == "exhaustive")
        space = ModelSpace(factors)

        joined = {f.name: f.unit for f in space.factors if f.n_units < len(f.unit)}
        full = book.fit(joined) if joined else fit_glm(book.cells, book.ridge)
        criterion = Criterion(
            space,
            book.likelihood,
            full,
            name="aic" if gradual else name,
            dispersion=dispersion,
            multiplicity=self.multiplicity,
            per_group=MIN_GAIN_SHARE * pilot.chi_squared if gradual else 0.0,
            log_prior=self._prior_of_models(book, space),
        )
        board = Scoreboard(full, book.ridge, criterion, n_jobs=self.n_jobs, verbose=self.verbose)
        return board, space.canonical(start[None])[0]

    def _prior_of_models(self, book: Book, space: ModelSpace) -> Callable[[IntArray], float] | None:
        if (log_prior := self.log_prior) is None:
            return None
        members = {name: levels.members for name, levels in book.grouped.items()}

        def of_model(model: IntArray) -> float:
            parts = space.partitions(model)
            named = {
                f.name: as_partition(members[f.name], parts[f.name][f.unit]) for f in space.factors
            }
            if not (value := float(log_prior(named))) < np.inf:
                raise ValueError(f"log_prior must be finite or -inf, but gave {value} for {named}.")
            return value

        return of_model

    def _search_nearby(self, board: Scoreboard, pilot_model: IntArray, n_models: int) -> int:
        """Run a search that does not enumerate, and return how many models it tried."""
        if self.search == "auto":
            self.n_iter_, converged = search_auto(board, pilot_model, n_models, self.max_iter)
            if not converged:
                warn(
                    f"The search was still finding better groups after max_iter={self.max_iter} "
                    "rounds, and stopped at the best so far. Raise max_iter to let it go on.",
                    ConvergenceWarning,
                )
            return len(board.scores)
        search = stochastic.anneal if self.search == "annealing" else stochastic.evolve
        length = self.max_evaluations or stochastic.EVALUATIONS_PER_LEVEL * len(board.space.finest)
        generators = read_seed(self.random_state).spawn(self.n_runs)
        return stochastic.search_with_restarts(board, search, length, generators, n_models)
