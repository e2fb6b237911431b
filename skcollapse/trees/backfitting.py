"""Growing the trees of several columns in turn, each adjusted for the others' present groups."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skcollapse.core.messages import warn
from skcollapse.core.parallel import progress
from skcollapse.trees.methods import Growth
from skcollapse.trees.partial import Model, Partial
from skcollapse.trees.sums import Rules
from skcollapse.trees.tree import assign_leaves

MAX_SWEEPS = 30

Method = Callable[[Partial, Rules], Growth]


class Backfitter:
    """Alternates between a column's tree and the GLM of all columns, until no group changes.

    Columns start as one group each. Starting from all levels instead would hand correlated
    columns large opposite errors, which each tree would then take for signal.

    Attributes
    ----------
    model : Model
        The GLM of the present groups.
    growths : dict of str to Growth
        The trees behind those groups.
    """

    def __init__(
        self, model: Model, methods: Mapping[str, Method], rules: Mapping[str, Rules]
    ) -> None:
        self.model, self.methods, self.rules = model, methods, dict(rules)
        self.growths: dict[str, Growth] = {}
        self._grown_under: dict[str, Model] = {}

    def run(self, verbose: int = 0) -> "Backfitter":
        """Find the groups."""
        names = list(self.model.assignments)
        # With nothing to adjust for and no dispersion to learn, a tree never changes.
        alone = len(self.model.cells.sizes) == 1 and self.model.dispersion != "pearson"
        if alone and not self.model.cells.offset.any():
            self._regrow(names[0])
        else:
            names.sort(key=self._strength, reverse=True)
            self._settle(names, verbose)
        while violated := [name for name in names if self._tie_violators(name)]:
            for name in violated:
                self._regrow(name)
        return self

    def _settle(self, names: list[str], verbose: int) -> None:
        """Sweep until the groups repeat: a marginal split may come and go for ever."""
        seen, unchallenged = set(), names.copy() if len(self.model.cells.sizes) > 1 else []
        for sweep in range(MAX_SWEEPS):
            for name in progress(names, f"Sweep {sweep + 1}", verbose):
                if self._grown_under.get(name) is not self.model:
                    self._regrow(name)
            state = b"".join(self.model.assignments[name].tobytes() for name in names)
            if state in seen and not self._drop_one(unchallenged):
                return
            seen.add(state)
        warn(
            f"The trees were still changing after {MAX_SWEEPS} sweeps over the columns. Leave out "
            "columns that nearly repeat others, raise min_weight, or set adjust_for=None.",
            ConvergenceWarning,
        )

    def _drop_one(self, unchallenged: list[str]) -> bool:
        """Drop the weakest column that would not split if the others were refitted without it.

        A tree holds the others fixed, so it can keep credit that they would readily take over.
        """
        while unchallenged:
            name = unchallenged.pop()
            if self.growths[name].splits:
                without = self.model.regroup(name, np.zeros_like(self.model.assignments[name]))
                growth = self._grow(name, without)
                if not growth.splits:
                    self.model = self._grown_under[name] = without
                    self.growths[name] = growth
                    return True
        return False

    def _grow(self, name: str, model: Model) -> Growth:
        return self.methods[name](Partial(model, name), self.rules[name])

    def _regrow(self, name: str) -> None:
        growth = self.growths[name] = self._grow(name, self.model)
        self._grown_under[name] = self.model
        self.model = self.model.regroup(name, assign_leaves(growth.splits, len(growth.sums)))

    def _strength(self, name: str) -> float:
        """By how much a column's levels lower AIC. The strongest goes first, ahead of proxies."""
        sums = Partial(self.model, name).sums
        return sums.gain(sums.weight, sums.total) / sums.dispersion - 2 * len(sums)

    def _tie_violators(self, name: str) -> bool:
        """Tie neighbouring groups whose fitted effects break the direction, if there are any.

        The trees are monotonic in their own sums, but the missing level moves the group that
        it joins, and the GLM shrinks a group without claims.
        """
        rules = self.rules[name]
        if not rules.direction:
            return False
        assignment = self.model.assignments[name]
        group = assignment[: len(assignment) - rules.floating]
        step = rules.direction * np.diff(self.model.fit.effects[name][group])
        if not (step < 0).any():
            return False
        apart = np.ones(len(step), dtype=bool) if rules.tied is None else np.diff(rules.tied) > 0
        for i in np.flatnonzero(step < 0):
            inside = np.isin(group, group[i : i + 2])
            apart &= ~(inside[:-1] & inside[1:])
        self.rules[name] = replace(rules, tied=np.append(0, np.cumsum(apart)))
        return True
