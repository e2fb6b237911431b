"""What a tariff's metadata says of its fit, as sentences."""

from collections.abc import Callable, Iterator
from typing import Any

from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.wording.edits import word_number

#: What the metadata's ``predicts`` may name, and the unit of each.
_UNITS = {
    "claim frequency": "claims per unit of exposure",
    "severity": "cost per claim",
    "pure premium": "claim cost per unit of exposure",
}

#: Settings and notes that change no price; and one that the tariff's own attribute outdates.
_UNSAID = {
    "verbose",
    "n_jobs",
    "copy",
    "copy_X",
    "handle_unknown",
    "steering",
    "ranges",
    "offset_range",
}

_UNKNOWN_LEVELS = {
    "base": "A level that a table does not list gets that table's relativity for unknown values.",
    "error": "A level that a table does not list has no price.",
}

#: By key: a heading, and a sentence with a place for the value or a function that gives one.
_Sentences = dict[str, tuple[str, str | Callable[[Any], str]]]


def word_rate(tariff: BaseTariff) -> str | None:
    """What the rate is a rate of, if the metadata tells. The family alone does not.

    >>> word_rate(BaseTariff(1, [], metadata={"predicts": "severity"}))
    'severity, in cost per claim'
    """
    name = predicted(tariff)
    return None if name is None else with_unit(name)


def predicted(tariff: BaseTariff) -> str | None:
    """What the metadata says that the rate is, such as "claim frequency"."""
    return _predicted(tariff.metadata)


def with_unit(rate: str) -> str:
    """The name of a rate, followed by its unit if that is known.

    >>> with_unit("claim frequency"), with_unit("lapse rate")
    ('claim frequency, in claims per unit of exposure', 'lapse rate')
    """
    return f"{rate}, in {_UNITS[rate]}" if rate in _UNITS else rate


def word_settings(tariff: BaseTariff) -> list[tuple[str, str]]:
    """A heading and a sentence for each setting that was given and bears on the prices.

    Settings of other libraries, and a user's own notes, keep their names.
    """
    return [*_lines(tariff.metadata), ("Unknown levels", _UNKNOWN_LEVELS[tariff.handle_unknown])]


def _predicted(notes: Any) -> str | None:
    if not isinstance(notes, dict):
        return None
    if isinstance(notes.get("predicts"), str):
        return notes["predicts"]
    parts = notes.get("product_of")
    names = list(map(_predicted, parts)) if isinstance(parts, list) else []
    return "pure premium" if set(names) == {"claim frequency", "severity"} else None


def _lines(notes: dict[str, Any], is_regressor: bool = False) -> Iterator[tuple[str, str]]:
    for key, value in notes.items():
        if is_regressor and key == "interactions":  # here None is a choice, not a default
            yield "Interactions", _interactions(value)
        elif value is None or key in _UNSAID or (key == "max_zones" and not notes.get("area")):
            continue
        elif key == "settings" and isinstance(value, dict):
            yield from _lines(value, notes.get("estimator") == "TariffRegressor")
        elif key in ("steps", "product_of") and isinstance(value, list):
            noun = "Step" if key == "steps" else "Part"
            for number, part in enumerate(value, start=1):
                for heading, text in _lines(part if isinstance(part, dict) else {"": part}):
                    yield f"{noun} {number}: {heading}", text
        else:
            yield _line(key, value, _GENERAL | _REGRESSOR if is_regressor else _GENERAL)


def _line(key: str, value: Any, known: _Sentences) -> tuple[str, str]:
    heading, sentence = known.get(key, (key, "{}"))
    if callable(sentence):
        return heading, sentence(value)
    return heading, sentence.format(_word_value(value))


def _word_value(value: Any) -> str:
    """Any JSON value without brackets or quotes, unless it is a list within a list."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        given = (f"{key}: {_word_value(item)}" for key, item in value.items() if item is not None)
        return "; ".join(given) or "none"
    if isinstance(value, list):
        return _listed(
            [f"({_word_value(x)})" if isinstance(x, list | dict) else _word_value(x) for x in value]
        )
    if isinstance(value, float):
        return word_number(value)
    return "none" if value is None else str(value)


def _listed(words: list[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if words[1:] else words) or "none"


def _directions(value: Any) -> str:
    if not isinstance(value, dict):
        return _word_value(value)
    sentences = [
        f"The price may only {verb} with {_listed(columns)}."
        for verb, sign in (("rise", 1), ("fall", -1))
        if (columns := [column for column, direction in value.items() if direction == sign])
    ]
    return " ".join(sentences) or "None was imposed."


def _interactions(value: Any) -> str:
    if isinstance(value, list) and value and all(isinstance(item, list) for item in value):
        return f"Only these were tried: {_listed([' × '.join(map(str, x)) for x in value])}."
    return "They were searched for." if value == "auto" else "None was tried."


def _controls(value: Any) -> str:
    if not isinstance(value, dict):
        return f"Fitted but not rated, and priced at the book's own mix: {_word_value(value)}."
    levels = [
        f"{column} at " + ("the book's own mix" if level is None else str(level))
        for column, level in value.items()
    ]
    return f"Fitted but not rated. The tariff prices {_listed(levels)}."


def _structure(value: Any) -> str:
    if isinstance(value, dict):
        return f"The bands or groups of {_listed(list(value))} were given."
    return "The groups of all tables were taken from another tariff."


def _curves(value: Any) -> str:
    columns = f"Columns {_word_value(value)}" if isinstance(value, list) else "Numeric columns"
    return f"{columns} interpolate where that is the cheaper description."


def _smoothing(value: Any) -> str:
    if value == 1:
        return "The standard amount."
    return f"The fit assumed {_word_value(value)} times the noise that the data show."


def _least_exposure(value: Any) -> str:
    return f"A group needs an exposure of {_word_value(value)}." if value else "None was asked."


def _largest_change(value: Any) -> str:
    match value:
        case [int() | float() as down, int() | float() as up]:
            return (
                f"No price may fall by more than {100 * abs(down):g}% or rise by more than "
                f"{100 * up:g}%, apart from the overall level."
            )
    share = f"{100 * value:g}%" if isinstance(value, int | float) else _word_value(value)
    return f"No price may move by more than {share}, apart from the overall level."


_GENERAL: _Sentences = {
    "estimator": ("Method", "{}"),
    "predicts": ("Rate", "The rate is the {}."),
    "family": ("Family", "{}"),
    "nominal": ("Columns without an order", "{}"),
    "monotonic_cst": ("Directions", _directions),
    "area": ("Zoned column", "{}"),
    "graph": ("Map", "Areas borrow strength from their neighbours."),
    "coordinates": ("Map", "Areas borrow strength from those nearby."),
    "max_bins": ("Finest bands", "A numeric column was first cut into at most {} bands."),
    "random_state": ("Random seed", "{}"),
}
_REGRESSOR: _Sentences = {
    "max_zones": ("Zones", "A map has at most {} zones."),
    "max_order": ("Highest order", "A table reads at most {} of the columns."),
    "curves": ("Curves", _curves),
    "max_parameters": ("Size", "The tariff has at most {} parameters."),
    "smoothing": ("Smoothing", _smoothing),
    "min_weight": ("Least exposure", _least_exposure),
    "controls": ("Controls", _controls),
    "fixed": ("Fixed tables", "Some tables were given, and the rest were fitted around them."),
    "structure": ("Given groups", _structure),
    "prior": ("Prior tariff", "The fit departs from a given tariff as far as the data warrant."),
    "max_change": ("Largest change", _largest_change),
}
