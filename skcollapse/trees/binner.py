"""The TreeBinner transformer."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Number
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skcollapse.core import (
    BaseGrouper,
    Book,
    Grouping,
    given_folds,
    read_directions,
    read_max_groups,
    warn_of_claimless_groups,
)
from skcollapse.inputs import ByColumn, Factor
from skcollapse.trees.backfitting import Backfitter, Method
from skcollapse.trees.methods import CartMethod, ChaidMethod, GamMethod, GradualOrChaidMethod
from skcollapse.trees.shared_glm import SharedGLM
from skcollapse.trees.smoother import Smooth
from skcollapse.trees.sums import Rules
from skcollapse.trees.tree import Tree
from skcollapse.utils import ColumnKey, IntArray, check_number, check_option, read_seed, run_tasks

#: The most fine bands of a numeric column. Pruning is quadratic in them.
MAX_BANDS = 5000


class TreeBinner(BaseGrouper):
    """Risk classes from one tree a column: CHAID, CART, or a tree on a smooth curve.

    Each tree is grown on its column's sums by level, with exposure, in any family, and adjusted
    for the other columns. Its leaves are the groups.

    Parameters
    ----------
    columns : list of str or int, optional
        The columns to group. By default, all. The others pass through.
    method : {"auto", "chaid", "cart", "gam"}, default="auto"
        "chaid" makes multiway splits by significance tests. "auto" does too, but bands a column
        whose effect is gradual along a smooth or credibility estimate, unless `alpha_merge` or
        `exhaustive` is set. "cart" makes binary splits by deviance, then prunes. "gam" grows a
        regression tree on a penalised spline, with CART for nominal columns.
    family : str, default="poisson"
        Also ``"gamma"``, ``"tweedie(p)"``, ``"inverse.gaussian"``, ``"normal"``, ``"binomial"``.
    nominal : list of str or int, optional
        Numeric or ordered columns whose order means nothing.
    adjust_for : "all", list or None, default="all"
        The columns that enter the model beside those being grouped. With None, each column is
        grouped and priced alone, without regard even to the other grouped columns.
    min_weight : float, optional
        The least weight of a group: exposure for frequency, claims for severity. Unless it is 0,
        a group also needs claims, and must be large enough to expect three.
    max_groups : int or dict, optional
        The most groups of every column, or by column. A smoothed column gets this many bands,
        where it can, instead of the number that BIC prefers.
    max_depth : int, optional
        The most splits above a leaf.
    monotonic_cst : dict, optional
        ``{column: 1 or -1}``: ordered columns whose effect must rise or fall.
    alpha : float, default=0.05
        CHAID makes a split if its Bonferroni-adjusted p-value is at most this.
    alpha_merge : float or "auto", default="auto"
        CHAID merges two groups unless they differ at this level. ``"auto"`` divides `alpha` by
        the number of pairs of levels that could merge; Kass's own rule is 0.05.
    exhaustive : bool, default=False
        Whether CHAID merges down to two groups and takes the most significant stage.
    ccp_alpha : float or "cv", default="cv"
        CART's price of a leaf, in deviance per unit of weight. 0 prunes nothing.
    cv : int, splitter or iterable, default=10
        The folds for ``ccp_alpha="cv"``. A splitter must test each row once.
    dispersion : "auto", "pearson" or float, default="auto"
        What scales the tests and BIC. ``"auto"`` is 1 for Poisson and binomial, and Pearson's
        estimate for the others, unless the model of noise finds that wrong. It then weighs the
        rows and sets the dispersion: see ``docs/pipelines.md``.
    max_bins : int, default=255
        A numeric column with more distinct values is first cut into this many quantile bands.
    output : {"category", "code", "effect"}, default="category"
        Whether `transform` gives labels, integers or effects on the link scale.
    handle_unknown : {"base", "error"}, default="base"
        Whether a level unseen in `fit` goes to the most exposed group, with a warning, or raises.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the folds. Nothing else is random.
    n_jobs : int, optional
        How many columns to group at once, with ``adjust_for=None``. Otherwise they take turns.
    verbose : int, default=0
        Whether to show progress bars.

    Attributes
    ----------
    groupings_ : dict of str to Grouping
    trees_ : dict of str to Tree
        Each column's tree. Print one to read it.
    smooths_ : dict of str to Smooth
        With ``method="gam"``, each ordered column's curve and confidence band. Otherwise empty.
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    Notes
    -----
    A ColumnTransformer returns an array of text, which `TariffGLM` takes. For glum's own GLM, call
    ``set_output(transform="pandas")`` on the ColumnTransformer.

    References
    ----------
    Omerašević and Selimović, "Classification ratemaking using decision tree in the insurance
    market of Bosnia and Herzegovina".

    Haringa (2016), "Small-area statistical analyses of claim frequency in motor insurance",
    chapter 3.

    Examples
    --------
    >>> from skcollapse.datasets import make_motor_book
    >>> book = make_motor_book()
    >>> X = book.X[["age", "licence_years", "bonus"]]
    >>> binner = TreeBinner().fit(X, book.frequency, sample_weight=book.exposure)
    >>> binner.groupings_["age"].labels
    ['(-inf, 25)', '[25, 35)', '[35, 65)', '[65, inf)']
    >>> binner.groupings_["licence_years"].n_groups
    1
    """

    def __init__(
        self,
        columns: Sequence[ColumnKey] | ColumnKey | None = None,
        *,
        method: str = "auto",
        family: str = "poisson",
        nominal: Sequence[ColumnKey] | None = None,
        adjust_for: Sequence[ColumnKey] | str | None = "all",
        min_weight: float | None = None,
        max_groups: int | Mapping[ColumnKey, int] | None = None,
        max_depth: int | None = None,
        monotonic_cst: Mapping[ColumnKey, int] | None = None,
        alpha: float = 0.05,
        alpha_merge: float | str = "auto",
        exhaustive: bool = False,
        ccp_alpha: float | str = "cv",
        cv: Any = 10,
        dispersion: float | str = "auto",
        max_bins: int = 255,
        output: str = "category",
        handle_unknown: str = "base",
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.columns = columns
        self.method = method
        self.family = family
        self.nominal = nominal
        self.adjust_for = adjust_for
        self.min_weight = min_weight
        self.max_groups = max_groups
        self.max_depth = max_depth
        self.monotonic_cst = monotonic_cst
        self.alpha = alpha
        self.alpha_merge = alpha_merge
        self.exhaustive = exhaustive
        self.ccp_alpha = ccp_alpha
        self.cv = cv
        self.dispersion = dispersion
        self.max_bins = max_bins
        self.output = output
        self.handle_unknown = handle_unknown
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def export_text(self) -> str:
        """Every column's tree as indented text, with its gains and p-values."""
        check_is_fitted(self, "trees_")
        return "\n\n".join(map(str, self.trees_.values()))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("method", self.method, ("auto", "chaid", "cart", "gam"))
        check_number("max_depth", self.max_depth, low=1, integer=True, also=[None])
        check_number("alpha", self.alpha, high=1, strict=True)
        check_number("alpha_merge", self.alpha_merge, high=1, strict=True, also=["auto"])
        check_number("ccp_alpha", self.ccp_alpha, also=["cv"])
        if isinstance(self.cv, Number):
            check_number("cv", self.cv, low=2, integer=True)
        check_number("dispersion", self.dispersion, strict=True, also=["auto", "pearson"])
        if not isinstance(self.exhaustive, bool | np.bool_):
            raise ValueError(f"exhaustive must be True or False, not {self.exhaustive!r}.")

    def _group(self, book: Book) -> list[Grouping]:
        max_groups = read_max_groups(self.max_groups, book.frame, book.grouped)
        rules = self._read_rules(book, max_groups)
        seed = int(read_seed(self.random_state).integers(2**63))
        fold = None
        if self.method in ("cart", "gam"):
            fold = given_folds(self.cv, seed % 2**32, book.response, book.policy)
        methods = {
            name: self._method(book.grouped[name], bool(max_groups[name]), seed, fold)
            for name in rules
        }
        last = self._last_method()
        if self.adjust_for is None:
            tasks = [Backfitter(self._model(book, [name]), methods, rules, last) for name in rules]
            tasks = run_tasks(
                Backfitter.run, tasks, n_jobs=self.n_jobs, verbose=self.verbose, description="Trees"
            )
        else:
            joint = Backfitter(self._model(book, list(rules)), methods, rules, last)
            tasks = [joint.run(self.verbose)]

        self.trees_: ByColumn[Tree] = ByColumn()
        self.smooths_: ByColumn[Smooth] = ByColumn()
        found = [self._keep(book, task, name) for task in tasks for name in task.model.assignments]
        if self.min_weight != 0:
            warn_of_claimless_groups(book.family, found)
        return found

    def _keep(self, book: Book, task: Backfitter, name: str) -> Grouping:
        """Store a column's tree and curve, and return its groups."""
        levels = book.grouped[name]
        model = task.model
        grown = task.trees[name]
        grouping = book.grouping(levels, model.assignments[name], model.fit.effects[name])
        tree = Tree.from_splits(grown.splits, grouping, book.family, grown.method, grown.ccp_alpha)
        self.trees_[name] = tree
        if grown.spline is not None:
            observed = tree.nodes[0].observed
            self.smooths_[name] = Smooth.from_spline(grown.spline, levels, grown.sums, observed)
        return grouping

    def _model(self, book: Book, names: list[str]) -> SharedGLM:
        """The model in which each of the columns `names` is still one group."""
        cells = book.rows.merge(names) if self.adjust_for is None else book.cells
        dispersion = book.dispersion(self.dispersion)
        return SharedGLM(book.rows, cells, names, book.ridge, dispersion, self.min_weight)

    def _method(self, levels: Factor, given: bool, seed: int, fold: IntArray | None) -> Method:
        if self.method in ("auto", "chaid"):
            alpha_merge = None if isinstance(self.alpha_merge, str) else self.alpha_merge
            return ChaidMethod(self.alpha, alpha_merge, self.exhaustive)
        if self.method == "gam" and levels.ordered and levels.n_present > 1:
            return GamMethod(given)
        ccp_alpha = None if isinstance(self.ccp_alpha, str) else float(self.ccp_alpha)
        n_folds = int(self.cv) if isinstance(self.cv, Integral) else None
        return CartMethod(ccp_alpha, n_folds, seed, fold)

    def _last_method(self) -> Method | None:
        """Whoever sets how CHAID merges has asked for CHAID."""
        if self.method != "auto" or self.alpha_merge != "auto" or self.exhaustive:
            return None
        return GradualOrChaidMethod(ChaidMethod(self.alpha, alpha_merge=None, exhaustive=False))

    def _read_rules(self, book: Book, max_groups: Mapping[str, int | None]) -> dict[str, Rules]:
        directions = read_directions(book, self.monotonic_cst)
        rules = {}
        for name, levels in book.grouped.items():
            direction = directions.get(name, 0)
            _check_column(levels)
            rules[name] = Rules(
                ordered=levels.ordered and levels.n_present > 0,
                floating=levels.ordered and levels.n_present > 0 and levels.has_missing,
                max_groups=int(max_groups[name] or len(levels)),
                max_depth=int(self.max_depth or len(levels)),
                direction=int(direction),
            )
        return rules


def _check_column(levels: Factor) -> None:
    name = levels.name
    if levels.n_present > MAX_BANDS:
        raise ValueError(
            f"Column {name!r} has {levels.n_present} bands to start from, and the limit is "
            f"{MAX_BANDS}. Lower max_bins."
        )
