"""From the fit to the filed tariff: what it predicts, its loading and its rounding."""

import copy
from argparse import Namespace

from skcollapse.autotariff import (
    MaxChange,
    Moves,
    TariffRegressor,
    fit_within_limit,
    measure_moves,
    round_to_total,
)
from skcollapse.cli.book import FileBook
from skcollapse.cli.console import say
from skcollapse.preprocessing import SEVERITY_FAMILIES
from skcollapse.tariff import Tariff


def fit_and_finish(
    model: TariffRegressor, book: FileBook, options: Namespace
) -> tuple[Tariff, Moves | None]:
    """Fit `model`. Return its tariff, loaded and rounded, and its moves from the prior, if any."""

    def fit(model: TariffRegressor) -> Tariff:
        if model.max_change != options.max_change:
            limit = MaxChange.read(model.max_change).describe()
            say(f"Fitting again within {limit}, to leave room for rounding")
        tariff = _annotate(book.fit(model).tariff_, book, options)
        if not options.round:
            return tariff
        rows = book.policies.experience
        return round_to_total(
            tariff, options.round, book.policies.X, rows.sample_weight, rows.offset
        )

    if options.round and options.max_change:
        return fit_within_limit(model, fit, book.batches)
    tariff = fit(model)
    if model.prior is None:
        return tariff, None
    return tariff, measure_moves(model.prior, tariff, book.batches())


def _annotate(tariff: Tariff, book: FileBook, options: Namespace) -> Tariff:
    """The same prices, with what they are in the metadata and the loading in the log."""
    tariff = copy.copy(tariff)
    tariff.metadata = {"predicts": _predicted(book, options.family)} | tariff.metadata
    if not options.cap:
        return tariff
    # The fit had the loaded costs. Without the loading only its base rate would differ.
    tariff.base_rate /= book.loading
    note = f"Loading for the cost above the cap of {options.cap:,.10g} a claim"
    return tariff.scale(book.loading, note=note)


def _predicted(book: FileBook, family: str) -> str:
    if family == "binomial":
        return "probability of an event"
    if family in SEVERITY_FAMILIES:
        return "severity"
    return "pure premium" if book.totals["cost"] else "claim frequency"
