"""A tariff's groups as a GLM, fitted by glum, with standard errors and Wald tests.

The coefficients b minimise deviance / (2 sum(w)) + alpha |b|^2 / 2, the intercept unpenalised.
With the design X, the variance function V and m' = d mean / d eta, the information is

    H = X' diag(w m'^2 / V) X + alpha sum(w) I,

and the covariance of b is the dispersion times H^-1. The robust one is c H^-1 S'S H^-1, where S
has the score x w (y - mean) m' / V of each row, or its sum over each of G clusters, and
c = G / (G - 1) (n - 1) / (n - p), for n rows and p coefficients.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.special import ndtri

from skcollapse.core import Family, Response, get_family
from skcollapse.inputs import Column, Frame
from skcollapse.tariff.inference import WaldTest
from skcollapse.tariff.product import Term
from skcollapse.tariff.slope import Slope
from skcollapse.tariff.table import RatingTable
from skcollapse.utils import BoolArray, FloatArray, IntArray, count_rows, preview, warn

#: The covariance is a dense matrix of this size.
MAX_GROUPS = 5000

#: A column is aliased if earlier ones explain all but this share of its sum of squares.
_ALIASED = 1e-10
#: Prices that differ by more than this on the link scale show that the fit has diverged.
_MAX_LOG_RANGE = 25
_Z_95 = float(ndtri(0.975))


@dataclass(frozen=True, eq=False)
class _Block:
    """A term's part of the design.

    Attributes
    ----------
    columns : sparse array
        A column for each of `groups`, or the one column of a slope.
    groups : ndarray
        The groups that have a coefficient.
    held : ndarray
        Each group's log relativity before the coefficients are added.
    offset : ndarray
        Each row's value of `held`.
    reference : int
        The group whose relativity is 1.
    claim_free : sparse array or None
        A column for each group that has weight but no finite estimate.
    centre : float
        What is taken from a slope's column, which keeps it apart from the intercept.
    """

    columns: sparse.csc_array
    groups: IntArray
    held: FloatArray
    offset: FloatArray
    reference: int = 0
    claim_free: sparse.csc_array | None = None
    centre: float = 0.0


def read_family(family: Any) -> tuple[Any, Family]:
    """glum's distribution for `family`, and the family here that allows the same y."""
    import glum

    distribution = glum.get_family(family)
    if isinstance(distribution, glum.BinomialDistribution):
        return distribution, get_family("binomial")
    if isinstance(distribution, glum.NegativeBinomialDistribution):
        return distribution, replace(get_family("poisson"), name="negative.binomial")
    if isinstance(distribution, glum.GeneralizedHyperbolicSecant):
        return distribution, replace(get_family("normal"), name="hyperbolic.secant")
    power = distribution.to_tweedie().power
    name = {0: "normal", 1: "poisson", 2: "gamma", 3: "inverse.gaussian"}.get(power)
    if name is None:  # only its domain is needed, so the power may be any of glum's
        like = get_family("normal" if power < 0 else "poisson")
        return distribution, replace(like, name=f"tweedie({power})", power=float(power))
    return distribution, get_family(name)


def read_clusters(clusters: Any, frame: Frame, kept: BoolArray) -> IntArray:
    """The cluster of each of the `kept` rows, numbered from 0."""
    if isinstance(clusters, str):
        codes = frame[frame.resolve(clusters, "clusters")].codes
    elif np.shape(clusters) == (frame.n_rows,):
        codes = Column.from_array("clusters", np.asarray(clusters)).codes
    else:
        raise ValueError(
            f"clusters must name a column of X, or label each of its {frame.n_rows} rows."
        )
    if (missing := kept & (codes < 0)).any():
        raise ValueError(f"clusters is missing in {count_rows(missing)}.")
    distinct, numbers = np.unique(codes[kept], return_inverse=True)
    if len(distinct) < 2:
        raise ValueError("clusters has one value, and standard errors need several clusters.")
    return numbers


def refit_terms(
    terms: Sequence[Term],
    frame: Frame,
    response: Response,
    distribution: Any,
    alpha: float,
    clusters: IntArray | None,
) -> tuple[float, list[Term]]:
    """The base rate and `terms`, estimated again. With `clusters`, the errors are robust."""
    n_groups = sum(t.n_groups if isinstance(t, RatingTable) else 1 for t in terms)
    if n_groups > MAX_GROUPS:
        raise ValueError(
            f"The tariff has {n_groups:,} groups, and refit takes up to {MAX_GROUPS:,}. "
            "Drop its largest table, and pass that as an offset."
        )
    kept = response.kept
    terms = [t.reweight(frame, response.weight) if isinstance(t, RatingTable) else t for t in terms]
    blocks = [_block(term, frame, response, alpha) for term in terms]
    intercept = sparse.csc_array(np.ones((kept.sum(), 1)))
    design = sparse.hstack([intercept, *(block.columns for block in blocks)], format="csc")
    ends = np.cumsum([1, *(len(block.groups) for block in blocks)])
    positions = [np.arange(start, end) for start, end in pairwise(ends)]
    is_free = np.full(design.shape[1], True)
    if not alpha:
        # One-way tables come first, so that an interaction gives way where it overlaps them.
        by_order = sorted(range(len(terms)), key=lambda i: len(terms[i].columns))
        order = np.concatenate([[0], *(positions[i] for i in by_order)])
        is_free[order] = _identified(design[:, order], blocks)

    offset = sum((block.offset for block in blocks), np.zeros(kept.sum()))
    if response.offset is not None:
        offset += response.offset[kept]
    rows = Response(response.family, response.y[kept], response.weight[kept], offset)
    fitted, covariance = _fit(design[:, is_free], rows, distribution, alpha, clusters)

    coefficients = np.zeros(design.shape[1])
    coefficients[is_free] = fitted
    std_error = np.full(design.shape[1], np.nan)
    std_error[is_free] = np.sqrt(np.maximum(np.diag(covariance), 0))
    place_in_fit = np.cumsum(is_free) - 1
    log_base_rate = fitted[0]
    refitted = []
    for term, block, own in zip(terms, blocks, positions, strict=True):
        free = place_in_fit[own[is_free[own]]]
        test = _wald_test(fitted[free], covariance[np.ix_(free, free)])
        refitted.append(_estimated(term, block, coefficients[own], std_error[own], test))
        log_base_rate -= block.centre * coefficients[own].sum()
    return math.exp(log_base_rate), refitted


def _block(term: Term, frame: Frame, response: Response, alpha: float) -> _Block:
    kept = response.kept
    weight = response.weight[kept]
    if isinstance(term, Slope):
        values = term.distance(frame)[kept]
        centre = float(np.average(values, weights=weight)) if np.ptp(values) else values[0]
        column = sparse.csc_array((values - centre)[:, None])
        groups = np.zeros(1, dtype=np.intp)
        return _Block(column, groups, held=np.zeros(1), offset=np.zeros(len(weight)), centre=centre)

    columns = term.shares(frame)[np.flatnonzero(kept).astype(np.int32)]
    group_weight = weight @ columns
    weighted_y = (weight * response.y[kept]) @ columns
    # Without a penalty, a group that has no claims would get the relativity 0.
    has_estimate = group_weight > 0
    if not alpha:
        has_estimate &= weighted_y > 0
        if response.family.name == "binomial":
            has_estimate &= weighted_y < group_weight
    has_estimate[term.n_groups :] = False
    if not has_estimate[: term.n_groups].all():
        labels = (term.labels[i] for i in np.flatnonzero(~has_estimate[: term.n_groups]))
        warn(
            f"Table {term.name!r} has groups without weight or without claims (or, for the "
            f"binomial, with nothing else): {preview(labels)}. They keep their relativity to the "
            "most exposed group, and have no standard error."
        )

    reference = int(np.argmax(np.where(has_estimate, group_weight, -1)))
    held = np.where(has_estimate, 0, np.log(term.prices / term.prices[reference]))
    # Thin groups come first, so that of aliased groups the most exposed are left at 1.
    groups = np.argsort(group_weight, kind="stable")
    groups = groups[has_estimate[groups] & (groups != reference)]
    claim_free = np.flatnonzero((~has_estimate & (group_weight > 0))[: term.n_groups])
    offset = columns @ held
    return _Block(columns[:, groups], groups, held, offset, reference, columns[:, claim_free])


def _indicators(codes: IntArray, n_codes: int) -> sparse.csc_array:
    """A column of zeros and ones for each code."""
    cells = (np.arange(len(codes), dtype=np.int32), codes.astype(np.int32))
    return sparse.csc_array((np.ones(len(codes)), cells), shape=(len(codes), n_codes))


def _identified(design: sparse.csc_array, blocks: list[_Block]) -> BoolArray:
    """Which columns of `design`, of which the first is the intercept, add to those before them.

    The claim-free groups count as coming before all but the intercept. Otherwise overlapping
    tables could rebuild such a group's column, and send its price to 0.
    """
    claim_free = [block.claim_free for block in blocks if block.claim_free is not None]
    is_independent = _independent(sparse.hstack([design[:, :1], *claim_free, design[:, 1:]]))
    n_claim_free = len(is_independent) - design.shape[1]
    return np.delete(is_independent, slice(1, 1 + n_claim_free))


def _independent(columns: sparse.sparray) -> BoolArray:
    """Which `columns` are no combination of those before them.

    This is a Cholesky factorisation of X'X that skips each column whose pivot vanishes.
    """
    gram = (columns.T @ columns).toarray()
    factor = np.zeros_like(gram)
    for j in range(len(gram)):
        residual = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if residual[0] > _ALIASED * gram[j, j]:
            factor[j:, j] = residual / math.sqrt(residual[0])
    return np.diag(factor) > 0


def _fit(
    design: sparse.csc_array,
    rows: Response,
    distribution: Any,
    alpha: float,
    clusters: IntArray | None,
) -> tuple[FloatArray, FloatArray]:
    """The coefficients of `design`, whose first column is the intercept, and their covariance."""
    import glum

    n_rows, n_coefficients = design.shape
    if n_rows <= n_coefficients and (clusters is not None or not _has_unit_dispersion(rows)):
        raise ValueError(
            f"{n_rows} rows with weight are too few for {n_coefficients} standard errors."
        )
    link = glum.LogitLink() if rows.family.name == "binomial" else glum.LogLink()
    coefficients = _solve(design[:, 1:], rows, distribution, link, alpha)

    eta = design @ coefficients + rows.offset
    mean = link.inverse(eta)
    derivative = link.inverse_derivative(eta)
    precision = rows.weight / distribution.unit_variance(mean)
    information = (design.T @ sparse.diags_array(precision * derivative**2) @ design).toarray()
    is_penalised = np.arange(n_coefficients) > 0
    information += np.diag(alpha * rows.weight.sum() * is_penalised)
    inverse = linalg.cho_solve(linalg.cho_factor(information), np.eye(n_coefficients))
    if clusters is not None:
        scores = sparse.diags_array(precision * derivative * (rows.y - mean)) @ design
        return coefficients, _sandwich(inverse, scores, clusters)
    if _has_unit_dispersion(rows):
        return coefficients, inverse
    pearson_dispersion = precision @ (rows.y - mean) ** 2 / (n_rows - n_coefficients)
    return coefficients, pearson_dispersion * inverse


def _solve(
    columns: sparse.csc_array, rows: Response, distribution: Any, link: Any, alpha: float
) -> FloatArray:
    """glum's intercept, followed by its coefficients of `columns`."""
    import glum

    n_columns = columns.shape[1]
    if not n_columns:  # glum needs a column: a penalised one of zeros changes nothing
        columns = sparse.csc_array((len(rows.y), 1))
        alpha = 1.0
    glm = glum.GeneralizedLinearRegressor(
        family=distribution,
        link=link,
        alpha=alpha,
        l1_ratio=0,
        # glum's tolerance on the gradient is absolute, and so depends on the unit of y.
        gradient_tol=1e-300,
        step_size_tol=1e-7,
    )
    try:
        glm.fit(sparse.csc_matrix(columns), rows.y, sample_weight=rows.weight, offset=rows.offset)
        diverged = np.ptp(columns @ glm.coef_) > _MAX_LOG_RANGE
    except linalg.LinAlgError:
        diverged = True
    if diverged:
        raise ValueError(
            "The GLM has no finite estimate: together, the tables single out rows that have no "
            "claims. Pass a small alpha, such as 1e-4, or drop a table."
        )
    return np.array([glm.intercept_, *glm.coef_[:n_columns]])


def _has_unit_dispersion(rows: Response) -> bool:
    return rows.family.name in ("poisson", "binomial", "negative.binomial")


def _sandwich(inverse: FloatArray, scores: sparse.sparray, clusters: IntArray) -> FloatArray:
    n_rows, n_coefficients = scores.shape
    n_clusters = clusters.max() + 1
    sums = _indicators(clusters, n_clusters).T @ scores
    correction = n_clusters / (n_clusters - 1) * (n_rows - 1) / (n_rows - n_coefficients)
    return correction * inverse @ (sums.T @ sums).toarray() @ inverse


def _wald_test(coefficients: FloatArray, covariance: FloatArray) -> WaldTest | None:
    """None if there is nothing to test, or if there are too few clusters to test it."""
    if not len(coefficients):
        return None
    inverse, rank = linalg.pinvh(covariance, rtol=1e-12, return_rank=True)
    if rank < len(coefficients):
        return None
    return WaldTest(float(coefficients @ inverse @ coefficients), len(coefficients))


def _estimated(
    term: Term, block: _Block, coefficients: FloatArray, errors: FloatArray, test: WaldTest | None
) -> Term:
    """`term` with the `coefficients` of its block, and their standard `errors`."""
    if isinstance(term, Slope):
        coefficient = float(coefficients[0])
        if math.isnan(error := float(errors[0])):
            return Slope(term.name, coefficient, term.origin)
        interval = (coefficient - _Z_95 * error, coefficient + _Z_95 * error)
        return Slope(
            term.name, coefficient, term.origin, *interval, std_error=error, wald_test=test
        )
    prices = np.exp(block.held)
    prices[block.groups] = np.exp(coefficients)
    std_error = np.full(term.n_groups, np.nan)
    std_error[block.groups] = errors
    std_error[block.reference] = 0
    relativity = prices[: term.n_groups]
    with np.errstate(over="ignore"):
        margin = np.exp(_Z_95 * std_error)
    return term.with_prices(
        prices,
        lower=relativity / margin,
        upper=relativity * margin,
        indicated=None,
        std_error=std_error,
        wald_test=test,
    )
