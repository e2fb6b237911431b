"""The report of a fit, and the second fit that gives its hold-out figures."""

import json
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.base import clone

from skcollapse.autotariff import TariffRegressor
from skcollapse.cli.book import FileBook
from skcollapse.cli.console import say
from skcollapse.inputs import read_text
from skcollapse.tariff import Tariff
from skcollapse.utils import warn


def write_fit_report(
    path: Path,
    tariff: Tariff,
    model: TariffRegressor,
    book: FileBook,
    basis: dict[str, str],
    options: Namespace,
) -> None:
    """Write the report of `tariff`, which came from `model`."""
    from skcollapse.report import write_report  # loads matplotlib

    X = book.policies.X
    current = None if book.current is None else book.current.column
    period = book.roles.one("holdout_period")
    beside = {current: book.current and book.current.rate, period: book.period} | book.proxies
    X = X.assign(**{name: values for name, values in beside.items() if name and name not in X})
    X = X.set_axis(book.row_numbers.rename("Row of the file"))
    experience = book.policies.experience
    sample = f", judged on a sample of {len(X):,} rows" if book.is_streamed else ""
    held_out = fit_twin(model, book, X)
    if not held_out:
        basis = {heading: text for heading, text in basis.items() if heading != "Hold-out"}
    with warnings.catch_warnings():
        # The twin lacks the levels that only held-out rows have.
        warnings.filterwarnings("ignore", "Unknown levels")
        write_report(
            path,
            tariff,
            X,
            experience.y,
            experience.sample_weight,
            severity=experience.severity,
            offset=experience.offset,
            model=model,
            current=current or model.prior,
            period=period,
            area=model.area,
            polygons=_read_polygons(options, model.area),
            title=f"Tariff for {Path(options.book).name}{sample}",
            left_out=book.left_out,
            basis=basis,
            uncapped_cost=experience.whole_cost if book.loading > 1 else None,
            in_sample=True,
            proxies=list(book.proxies),
            **held_out,
        )


def fit_twin(model: TariffRegressor, book: FileBook, X: pd.DataFrame) -> dict[str, Any]:
    """The held-out rows of `X`, and a twin of `model` that is fitted without them."""
    held = book.policies.held
    claims = book.policies.experience.y
    if (severity := book.policies.experience.severity) is not None:
        claims = severity > 0  # nil claims alone give no price
    if not (claims[held].any() and claims[~held].any()):
        warn(
            f"Holding out {book.holdout.label} leaves one part of the book without claims, so the "
            "report has no hold-out figures."
        )
        return {}
    say(f"Fitting again without {book.holdout.label}, for the hold-out figures")
    twin = clone(model)
    if book.period is not None and book.holdout.column in (twin.controls or {}):
        # The period to price at may be held out, so the twin takes the latest that it sees.
        seen = book.period[~held]
        latest = X.loc[~held, book.holdout.column].iloc[seen.argmax()]
        if twin.controls[book.holdout.column] is not None:
            twin.set_params(controls={**twin.controls, book.holdout.column: latest})
    try:
        # Its warnings would repeat the first fit's.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            book.fit(twin, without_holdout=True).tariff_.predict(X[held], offset=0)
    except ValueError as error:
        warn(f"The report has no hold-out figures, since the second fit failed: {error}")
        return {}
    experience = book.policies.experience[held]
    rows = (X[held], experience.y, experience.sample_weight, experience.offset)
    return {"holdout": rows, "holdout_severity": experience.severity, "twin": twin}


def _read_polygons(options: Namespace, area: Any) -> dict[str, Any] | None:
    """The graph file, if it can be drawn, with its labels under the area column's name."""
    text = read_text(options.graph, options.encoding) if options.graph else ""
    polygons = json.loads(text) if text.lstrip().startswith("{") else {}
    if polygons.get("type") != "FeatureCollection":
        return None
    for feature in polygons["features"] if options.graph_ids else ():
        properties = {key.lower(): value for key, value in feature["properties"].items()}
        feature["properties"] = {area: properties.get(options.graph_ids.lower())}
    return polygons
