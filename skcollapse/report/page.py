"""The report's page, section by section."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcollapse import plot
from skcollapse.autotariff import PREMIUM_FAMILY, TariffRegressor
from skcollapse.core import check_row_order
from skcollapse.metrics import Periods, consistency_by_period, read_family
from skcollapse.report import records
from skcollapse.report.books import TWIN, ReportRows, part_tariffs, read_holdout, read_training
from skcollapse.report.consistency import consistency_section
from skcollapse.report.current import Current
from skcollapse.report.factors import factors
from skcollapse.report.flags import flags
from skcollapse.report.grids import members
from skcollapse.report.impact import impact
from skcollapse.report.markup import Html, assemble, chart, tag
from skcollapse.report.opening import opening
from skcollapse.report.performance import Rival, find_rivals, performance
from skcollapse.report.provenance import with_true_bases
from skcollapse.report.proxies import listed, proxies_section
from skcollapse.report.review import Review
from skcollapse.report.tables import rating_tables
from skcollapse.tariff import Tariff
from skcollapse.utils import ColumnKey, FrameLike, PathLike, atomic_path


def write_report(
    path: PathLike,
    tariff: Tariff,
    X: FrameLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    holdout: tuple[Any, ...] | None = None,
    holdout_rate: ArrayLike | None = None,
    reference_rate: ArrayLike | None = None,
    family: str | None = None,
    offset: ArrayLike | None = None,
    area: ColumnKey | None = None,
    polygons: Any = None,
    coordinates: Any = None,
    title: str | None = None,
    model: TariffRegressor | None = None,
    current: Tariff | ColumnKey | ArrayLike | None = None,
    period: ColumnKey | ArrayLike | None = None,
    severity: ArrayLike | None = None,
    holdout_severity: ArrayLike | None = None,
    twin: TariffRegressor | None = None,
    left_out: Mapping[str, str] | None = None,
    basis: Mapping[str, str] | None = None,
    uncapped_cost: ArrayLike | None = None,
    in_sample: bool | None = None,
    proxies: ColumnKey | Sequence[ColumnKey] | None = None,
) -> None:
    """Write one HTML file from which a pricing committee can decide on a tariff.

    The page has no script, fetches nothing, and says of each figure whether it is in-sample.

    Parameters
    ----------
    path : str or path
        It is replaced only once the whole page is written.
    tariff : Tariff
    X, y, sample_weight
        The book that the tariff was fitted on, with y per unit of weight. For a tariff of pure
        premium, y is the cost per unit of exposure, unless `severity` is given. X may have
        columns that the tariff does not use.
    holdout : tuple of (X, y, sample_weight), optional
        Rows that the tariff never saw, or with `twin` or `holdout_rate`, that its twin never saw.
        A fourth item is their offset.
    holdout_rate : array, optional
        For a tariff fitted on all rows: the rates for the rows of `holdout` of a twin model,
        fitted in the same way without them. Out-of-fold rates serve too.
    reference_rate : array, optional
        The rates of a model to beat for the rows of `holdout`, or of `X` if there is none. It
        adds that model's figures and a double lift chart.
    family : str, optional
        The family of the deviance and the intervals. By default ``"tweedie(1.5)"`` if `severity`
        or `model` shows the tariff to be of pure premium; or else the family of `model`; or else
        Poisson, or binomial for a tariff with the logit link.
    offset : array, optional
        The offset of the rows of `X`, if the tariff needs one.
    area : str or int, optional
        The column of areas, to map with `polygons` or `coordinates`.
    polygons, coordinates : optional
        As in `skcollapse.plot.choropleth`.
    title : str, optional
    model : TariffRegressor, optional
        The fit that `tariff` came from, before any edits. It adds the indicated relativities,
        each column's role, and the frequency and severity tariffs.
    current : Tariff, str or array, optional
        The tariff in force. Or its premiums per unit of weight: the name of a column of `X`, and
        of the hold-out if that has it, or a value for each row of `X`. It adds the impact, the
        current relativities, and a comparison of accuracy.
    period : str or array, optional
        Each row's year or date: the name of a column of `X`, and of the hold-out if that has it,
        or a value for each row of `X`. Consistency is then shown by period and not by fold, and
        a hold-out of later periods is called out-of-time.
    severity, holdout_severity : array, optional
        The average cost of a claim in each row of `X` and of `holdout`, NaN without claims. As in
        `TariffRegressor.fit`, y is then the claim frequency, and the tariff is of pure premium.
    twin : TariffRegressor, optional
        In place of `holdout_rate`, the twin model itself, so that its frequency and severity are
        judged too.
    left_out : dict of str to str, optional
        Columns that the fit was never offered, each with the reason, such as ``"not lawful"``.
    basis : dict of str to str, optional
        Lines for the first page, by heading: the source of the data, say, or how large losses were
        treated. They follow those headed "Rate", "Book" and "Held out", or replace them.
    uncapped_cost : array, optional
        If large losses were capped in y or `severity`, the whole cost of each row of `X`. The page
        then says which figures are capped, and shows what each period really cost.
    in_sample : bool, optional
        Whether the tariff was fitted on the rows of `X`. By default that is told from the exposures
        in its tables, so pass True for a sample of the fitted rows.
    proxies : list of str, optional
        Columns of `X` that may not be rated. The page shows the premium and actual over expected
        by their levels, and which tables carry the difference.
    """
    _check_types(tariff, model, twin)
    _check_severity(severity, model, twin)
    left_out = _read_left_out(left_out, tariff)
    basis = _read_texts(basis, "basis")
    check_row_order(X=X, current=current, period=period, uncapped_cost=uncapped_cost)
    if family is None and (severity is not None or part_tariffs(model)):
        family = PREMIUM_FAMILY
    book_family = read_family(tariff, family or getattr(model, "family", None))
    rows = ReportRows(X, y, sample_weight, offset, severity)
    training = read_training(tariff, model, book_family, rows)
    held_out = read_holdout(
        tariff, model, training, holdout, severity=holdout_severity, rate=holdout_rate, twin=twin
    )
    if uncapped_cost is not None:
        training = training.with_uncapped_cost(uncapped_cost)
    books = [training] if held_out is None else [training, held_out]
    books, in_sample = with_true_bases(tariff, books, [rows, holdout], in_sample)
    reference = None
    if reference_rate is not None:
        check_row_order(X=X if holdout is None else holdout[0], reference_rate=reference_rate)
        reference = books[-1].read_rate(reference_rate, "reference_rate")
    in_force = None if current is None else Current.read(current, tariff, books)
    periods = Periods.read(period, [book.experience for book in books], books[-1].basis == TWIN)
    review = Review(tariff, model, books, periods, in_force, in_sample)
    rivals = find_rivals(review, reference)
    row_names = X.index if isinstance(X, pd.DataFrame) and X.index.name is not None else None
    with atomic_path(path) as scratch, warnings.catch_warnings():
        # Reading the books has warned of these once.
        warnings.filterwarnings("ignore", "Unknown levels")
        zones = list(_map(review, area, polygons, coordinates))  # first, since it may refuse
        sections = _sections(review, rivals, zones, left_out, row_names, listed(proxies))
        page = assemble(title or "Tariff report", list(opening(review, rivals, basis)), sections)
        scratch.write_text(page, encoding="utf-8", errors="xmlcharrefreplace")


def _check_types(tariff: Any, model: Any, twin: Any) -> None:
    if not isinstance(tariff, Tariff):
        raise TypeError(
            f"tariff must be a Tariff, not a {type(tariff).__name__}. Pass the model's tariff_, "
            "or Tariff.from_estimator(model, X)."
        )
    for name, given in {"model": model, "twin": twin}.items():
        if given is None:
            continue
        if not isinstance(given, TariffRegressor):
            raise TypeError(f"{name} must be a TariffRegressor, not a {type(given).__name__}.")
        check_is_fitted(given)


def _check_severity(severity: ArrayLike | None, model: Any, twin: Any) -> None:
    for name, given in {"model": model, "twin": twin}.items():
        if severity is not None and given is not None and not part_tariffs(given):
            raise ValueError(f"{name} was fitted without severity, so report on it without it.")


def _read_texts(texts: Mapping[str, str] | None, name: str) -> dict[str, str]:
    if texts is not None and not isinstance(texts, Mapping):
        raise TypeError(f"{name} must be a dict of texts, not a {type(texts).__name__}.")
    return {str(key): str(text) for key, text in (texts or {}).items()}


def _read_left_out(left_out: Mapping[str, str] | None, tariff: Tariff) -> dict[str, str]:
    reasons = _read_texts(left_out, "left_out")
    if rated := [column for column in tariff.columns if column in reasons]:
        raise ValueError(f"left_out names column {rated[0]!r}, but the tariff rates on it.")
    return reasons


def _sections(
    review: Review,
    rivals: dict[str, Rival],
    zones: list[Html],
    left_out: dict[str, str],
    row_names: pd.Index | None,
    proxies: list[ColumnKey],
) -> dict[str, list[Html]]:
    book = review.training
    consistency = consistency_by_period(review.tariff, book.experience, review.periods)
    return {
        "Points to discuss": list(flags(review, consistency)),
        "Factors": list(factors(review, left_out)),
        "Performance": list(performance(review, rivals)),
        "Impact": list(impact(review, row_names)),
        "Consistency": list(consistency_section(review, consistency)),
        "Proxies": list(proxies_section(review.tariff, book.experience, proxies, book.basis)),
        "Rating tables": list(rating_tables(review)),
        "Map": zones,
        "Sample risks": list(records.sample_risks(review)),
        "Edits": list(records.edits(review)),
        "Appendix": [*members(review), *records.settings(review.tariff)],
    }


def _map(review: Review, area: ColumnKey | None, polygons: Any, coordinates: Any) -> Iterator[Html]:
    tariff = review.tariff
    frame = review.training.frame
    name = None if area is None else frame.resolve(area, "area")
    if polygons is None and coordinates is None:
        return
    if name is None:
        raise ValueError("polygons and coordinates need area, the column that they describe.")
    if name not in tariff.rating_tables:
        yield tag("p", f"The tariff has no table of {name}, so there are no zones to map.")
        return
    draw = partial(
        plot.choropleth, tariff, area=name, polygons=polygons, coordinates=coordinates, X=frame
    )
    yield chart(draw, f"The tariff's zones of {name}, with their relativities.", (9.5, 6))
