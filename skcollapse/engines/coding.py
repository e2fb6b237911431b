"""Turning a batch of rows into a partition for each response."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skcollapse.core import Family, Groups, Response, Summed, get_family
from skcollapse.engines.rows import Partition
from skcollapse.inputs import UNKNOWN, Factor, Frame
from skcollapse.utils import BoolArray, FloatArray, IntArray, preview

#: The family by whose deviance a pure premium is scored, and fitted against a prior tariff.
PREMIUM_FAMILY = "tweedie(1.5)"


@dataclass(frozen=True)
class Scale:
    """The centre and unit of a normal response, which is fitted in standard units.

    A large effect then has a size of about 1 under every link.
    """

    centre: float = 0.0
    unit: float = 1.0

    @staticmethod
    def sums_of(response: Response) -> FloatArray | None:
        """The sums of the weight times 1, y and y², if the response is normal."""
        if response.family.link_name != "identity":
            return None
        cells = response.cells({}, {})
        return np.sum([cells.weight, cells.weighted_y, cells.weighted_y_squared], axis=1)

    @classmethod
    def from_sums(cls, sums: FloatArray | None) -> Self:
        """The mean and standard deviation, from the total of `sums_of` over the book."""
        if sums is None:
            return cls()
        weight, weighted_y, weighted_y_squared = sums
        mean = weighted_y / weight
        variance = max(weighted_y_squared / weight - mean**2, 1e-12 * mean**2)
        return cls(float(mean), float(np.sqrt(variance)) or 1.0)


@dataclass(frozen=True, eq=False)
class Coder:
    """Codes any batch of a book alike.

    With severity, the responses are the frequency and the severity. A prior tariff is then one
    of pure premium, and so with `has_prior` they are the pure premium and the frequency. Each of
    the fixed `slopes` gives every row's multiplier.
    """

    levels: Mapping[str, Factor]
    slopes: Sequence[Callable[[Frame], FloatArray]]
    scale: Scale
    has_prior: bool

    def families(self, family: Family, has_severity: bool) -> list[Family]:
        """The family of each response, given that of y."""
        if not has_severity:
            return [family]
        if self.has_prior:
            return [get_family(PREMIUM_FAMILY), family]
        return [family, get_family("gamma")]

    def code(
        self, frame: Frame, response: Response, costs: FloatArray | None, groups: Groups | None
    ) -> list[Partition]:
        """A partition for each response. `costs` holds each row's severity, if there is one."""
        kept = response.kept
        codes = {name: _encode(levels, frame, kept) for name, levels in self.levels.items()}
        summed = None if response.aggregated is None else response.aggregated.response
        main = self._with_slopes(_partition(response, codes, summed), frame, kept)
        if groups is not None:
            main = main.with_policies(groups.codes[kept], groups.labels)
        if response.family.link_name == "identity":
            return [_standardise(main, self.scale)]
        if costs is None:
            return [main]
        families = self.families(response.family, has_severity=True)
        if self.has_prior:
            premium = Response(families[0], response.y * costs, response.weight, response.offset)
            priced = self._with_slopes(_partition(premium, codes, None), frame, kept)
            return [replace(priced, policy=main.policy, policy_labels=main.policy_labels), main]
        claims = main.raw_weighted_y
        rows = np.flatnonzero(claims > 0)
        claimed = {name: column[rows] for name, column in codes.items()}
        summed = None if response.aggregated is None else response.aggregated.severity
        severity = Response(families[1], costs[kept], claims)
        costed = _partition(severity, claimed, summed)
        if main.policy is not None:
            costed = costed.with_policies(main.policy[rows], main.policy_labels)
        return [main, costed]

    def _with_slopes(self, partition: Partition, frame: Frame, kept: BoolArray) -> Partition:
        offset = partition.offset
        for slope in self.slopes:
            offset = np.log(slope(frame)[kept]) + (0 if offset is None else offset)
        return replace(partition, offset=offset)


def code_dtype(n_codes: int) -> type[np.uint16] | type[np.uint32]:
    """The type in which codes are stored. Each further type would compile the kernels again."""
    return np.uint16 if n_codes < 2**16 else np.uint32


def _encode(levels: Factor, frame: Frame, kept: BoolArray) -> IntArray:
    column = frame[levels.name]
    values = column.codes if kept.all() else column.codes[kept]
    by_value = levels.lookup(column)
    codes = by_value.astype(code_dtype(len(levels))).take(values)
    # The kernels do not check their bounds, and `UNKNOWN` has become the largest code.
    if codes.max(initial=0) >= len(levels):
        new = np.unique(values[by_value[values] == UNKNOWN])
        raise ValueError(
            f"Column {levels.name!r} has values that it lacked when X was first read: "
            f"{preview(column.values[i] for i in new)}. Save X, so that it gives the same rows "
            "each time."
        )
    return codes


def _partition(response: Response, codes: dict[str, IntArray], summed: Summed | None) -> Partition:
    """The rows with weight, whose `codes` are given; or the engine's cells that they stand for."""
    if summed is not None:
        return _partition_of_cells(response, codes, summed)
    family = response.family
    kept = slice(None) if response.kept.all() else response.kept
    weight = np.ascontiguousarray(response.weight[kept])
    weighted_y = weight * response.y[kept]
    plain = Partition(family, codes, weight, weighted_y, None, weight, weight, weighted_y)
    if response.offset is None:
        return plain
    if family.link_name == "logit":
        return replace(plain, offset=response.offset[kept])
    weight, weighted_y = family.absorb_offset(weight, weighted_y, response.offset[kept])
    exposure = response.exposure[kept] if family.link_name == "log" else plain.weight
    return replace(plain, weight=weight, weighted_y=weighted_y, exposure=exposure)


def _partition_of_cells(
    response: Response, codes: dict[str, IntArray], summed: Summed
) -> Partition:
    cells = summed.cells
    is_plain = response.offset is None or response.family.link_name != "log"
    partition = Partition(
        family=response.family,
        codes=codes,
        weight=cells.weight,
        weighted_y=cells.weighted_y,
        offset=cells.offset if cells.offset.any() else None,
        exposure=cells.raw_weight if is_plain else response.exposure[response.kept],
        raw_weight=cells.raw_weight,
        raw_weighted_y=cells.raw_weighted_y,
    )
    products = summed.products
    if products is None:  # cells of the first release: take their policies' weights as equal
        sums = np.column_stack([cells.weight, cells.weighted_y, cells.weighted_y_squared])
        products = sums * (cells.weight / cells.count)[:, None]
    return replace(partition, count=cells.count, products=products)


def _standardise(partition: Partition, scale: Scale) -> Partition:
    centre = scale.centre
    unit = scale.unit
    weighted_y = (partition.weighted_y - centre * partition.weight) / unit
    partition = replace(partition, weighted_y=weighted_y, raw_weighted_y=weighted_y)
    if partition.products is None:
        return partition
    ww, wy, yy = partition.products.T
    products = ww, (wy - centre * ww) / unit, (yy - 2 * centre * wy + centre**2 * ww) / unit**2
    return replace(partition, products=np.column_stack(products))
