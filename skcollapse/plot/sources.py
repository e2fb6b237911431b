"""Finding what to draw in a tariff or a fitted estimator."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from skcollapse.core import Grouping, get_family
from skcollapse.metrics import pick, table_of
from skcollapse.tariff import RatingTable, Tariff, Wording
from skcollapse.utils import ColumnKey

_RELATIVITY_NAMES = {"log": "Relativity", "logit": "Odds multiplier", "identity": "Difference"}


def fitted(model: Any, attribute: str, kind: str) -> Any:
    """An `attribute` of `model`, which must be a fitted estimator of the class named `kind`."""
    if hasattr(model, "fit"):
        check_is_fitted(model)
    if not hasattr(model, attribute):
        raise TypeError(f"This plot needs a fitted {kind}, not a {type(model).__name__}.")
    return getattr(model, attribute)


def find_tariff(model: Any) -> Tariff:
    """`model` if it is a tariff, or else the one that it has fitted."""
    if isinstance(model, Tariff):
        return model
    return fitted(model, "tariff_", "model with a tariff_, or a Tariff (see Tariff.from_estimator)")


def is_grouper(model: Any) -> bool:
    """Whether `model` is a transformer, which has groupings in place of a tariff."""
    return hasattr(model, "transform")


def find_grouping(model: Any, column: ColumnKey) -> Grouping | None:
    """The grouping of `column` if `model` is a transformer, and otherwise None."""
    if not is_grouper(model):
        return None
    groupings = fitted(model, "groupings_", "transformer of skcollapse")
    if get_family(model.family).link_name == "identity":
        raise ValueError(
            f"Relativities need a log or logit link, but family={model.family!r} has the "
            "identity link."
        )
    return pick(groupings, column, "grouping")


def find_table(model: Any, column: ColumnKey) -> RatingTable:
    """The relativities of `column` in a tariff, a regressor or a transformer."""
    if grouping := find_grouping(model, column):
        return RatingTable.from_grouping(grouping)
    return table_of(find_tariff(model), column)


def group_labels(model: Any, table: RatingTable) -> list[str]:
    """The groups of one of the model's tables, in the words of its report and workbook."""
    tariff = Tariff(1, [table]) if is_grouper(model) else find_tariff(model)
    name = next(name for name, term in tariff.terms.items() if term is table)
    return Wording(tariff).labels(name)


def relativity_name(model: Any) -> str:
    """What to call the relativities of a tariff or a fitted estimator."""
    link = get_family(model.family).link_name if is_grouper(model) else find_tariff(model).link
    return _RELATIVITY_NAMES[link]
