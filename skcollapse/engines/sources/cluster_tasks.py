"""Mapping, adding up and shuffling what Dask holds, in an order that its scheduler cannot move."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

import dask
import dask.bag
from dask.delayed import Delayed

from skcollapse.engines.rows import Partition, add_sums

#: One task adds this many results, which its worker must hold at once.
FAN_IN = 8

#: From some partitions and a number of parts to pieces of them, each with the number of its part.
Cut: TypeAlias = Callable[[list[Partition], int], Iterable[tuple[int, Any]]]


def map_tasks(function: Callable[[Any], Any], inputs: Sequence[Delayed]) -> list[Delayed]:
    """`function` is a node of the graph, so that its arguments travel once to each worker."""
    shared = dask.delayed([function], traverse=False, pure=False)
    return [dask.delayed(_call, pure=False)(shared, each) for each in inputs]


def _call(shared: list[Callable[[Any], Any]], value: Any) -> Any:
    return shared[0](value)


def add_up(results: list[Delayed]) -> Delayed:
    """A tree of additions, whose order does not depend on which task ends first."""
    while len(results) > 1:
        starts = range(0, len(results), FAN_IN)
        results = [dask.delayed(add_all, pure=False)(*results[i : i + FAN_IN]) for i in starts]
    return results[0]


def add_all(*results: Any) -> Any:
    """The sum of some results, or None if there are none."""
    return reduce(add_sums, results, None)


def shuffle(cut: Cut, held: Sequence[Delayed]) -> list[Delayed]:
    """As many lists of pieces as `held` has, each with those that `cut` has given one number.

    The pieces keep the order of the book, whichever arrives first, and so do sums over them.
    """
    n_parts = len(held)
    address = dask.delayed(partial(_address_pieces, cut, n_parts), pure=False)
    pieces = dask.bag.from_delayed([address(k, each) for k, each in enumerate(held)])
    grouped = pieces.groupby(attrgetter("part"), shuffle="tasks")
    return map_tasks(_in_order, grouped.to_delayed(optimize_graph=False))


class _Piece(NamedTuple):
    part: int
    origin: tuple[int, int]
    content: Any


def _address_pieces(
    cut: Cut, n_parts: int, origin: int, partitions: list[Partition]
) -> list[_Piece]:
    pieces = enumerate(cut(partitions, n_parts))
    return [_Piece(part, (origin, k), content) for k, (part, content) in pieces]


def _in_order(groups: Iterable[tuple[int, list[_Piece]]]) -> list[Any]:
    pieces = (piece for _, group in groups for piece in group)
    return [piece.content for piece in sorted(pieces, key=attrgetter("origin"))]
