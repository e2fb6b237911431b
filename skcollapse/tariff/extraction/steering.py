"""What a pipeline's steps were told, and its last step may have lost: offsets and directions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.utils.metadata_routing import get_routing_for_object

from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.extraction.tracing import leaf_steps
from skcollapse.tariff.rounding import worst_step
from skcollapse.utils import warn

#: A smaller step on the log scale is the solver's error.
_TOLERANCE = 1e-6


def read_offset_need(steps: list[Any], glm: Any) -> bool:
    """Whether a `glm` of another library, which keeps no record of it, was fitted with an offset.

    It was if it requests the offset that an earlier step got. Half of that draws a warning.
    """
    parts = (part for step in steps for part in leaf_steps(step))
    was_passed = any(getattr(part, "_fitted_with_offset", False) for part in parts)
    is_requested = bool(get_routing_for_object(glm).consumes("fit", ["offset"]))
    if was_passed != is_requested:
        evidence = "An earlier step got an offset" if was_passed else "The GLM requests an offset"
        warn(
            f"{evidence}, but {type(glm).__name__} does not record whether it was fitted with one. "
            "If it was, these rates leave the offset out: set needs_offset = True on the tariff, "
            "or end the pipeline with TariffGLM."
        )
    return was_passed and is_requested


def warn_of_broken_directions(tariff: BaseTariff, directions: Mapping[str, int]) -> None:
    """Warn of each column along which some price moves against its direction."""
    for column, direction in directions.items():
        if (step := worst_step(tariff, column, direction)) > _TOLERANCE:
            asked, found = ("rise", "falls") if direction > 0 else ("fall", "rises")
            warn(
                f"monotonic_cst told a step that the price must {asked} with column {column!r}, "
                f"but the final price {found} by up to {abs(np.expm1(-direction * step)):.2%} at "
                "one step. Give the direction to the last step too: TariffGLM takes monotonic_cst."
            )
