"""What monitoring finds, as frames and as sentences."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from skcollapse.tariff import Tariff
from skcollapse.utils import counted

_MAX_LISTED = 3


@dataclass(frozen=True, eq=False, repr=False)
class Monitoring:
    """What `monitor` returns. Expected claims are the filed tariff's, and intervals are of 95%.

    Attributes
    ----------
    flagged : bool
        Whether anything needs action.
    actions : list of str
        A sentence for each finding that does.
    overall : pandas.Series
        The book's ``exposure``, its ``actual`` and ``expected`` claims, their ``ratio`` from
        ``lower`` to ``upper``, the ``p_value`` of a ratio of 1, and ``flagged``. ``rest`` is the
        ratio outside the flagged groups.
    groups : pandas.DataFrame
        The same for each ``table`` and ``group``, without the rows of unknown level. ``relative``
        is its ratio over the book's, and that is what is tested. Where a flag vanishes once a
        stronger one is corrected, ``follows`` names that group.
    mix : pandas.DataFrame
        For each ``table`` with weights: the share of the exposure that has ``moved`` between its
        groups, the ``rate_change`` that this gives its mean relativity, the ``group`` that grew
        most with its ``filed_share`` and its ``share`` now, and ``flagged``.
    unknown : pandas.DataFrame
        Each ``column`` and ``level`` that a table does not list, with its ``exposure``, ``share``,
        ``actual`` and ``expected``. They are ``flagged`` by column.
    columns : pandas.DataFrame
        Each ``column`` without a table, with the ``p_value`` of no effect and ``flagged``; and its
        most striking ``level``, with that one's ``share`` and ``relative`` ratio.
    periods : pandas.DataFrame or None
        Each ``period``, with its exposure, claims, ratio and interval.
    trend : pandas.Series or None
        The ``change`` in the ratio from one period to the next, from ``lower`` to ``upper``, with
        its ``p_value`` and ``flagged``. None without two periods whose order in time is plain.
    tariff : Tariff
    family : str
    alpha : float
    """

    tariff: Tariff
    family: str
    alpha: float
    overall: pd.Series
    groups: pd.DataFrame
    mix: pd.DataFrame
    unknown: pd.DataFrame
    columns: pd.DataFrame
    periods: pd.DataFrame | None
    trend: pd.Series | None

    @property
    def flagged(self) -> bool:
        """Whether anything needs action."""
        return bool(self.actions)

    @property
    def actions(self) -> list[str]:
        """A sentence for each finding that needs action."""
        return [*self._on_level(), *self._on_groups(), *self._on_columns(), *self._on_mix()]

    def __repr__(self) -> str:
        head = f"Actual over expected is {self.overall['ratio']:.3f}."
        lines = [f"- {action}" for action in self.actions]
        return "\n".join([head, *lines] if lines else [f"{head} Nothing needs action."])

    def _on_level(self) -> Iterator[str]:
        if (book := self.overall)["flagged"]:
            rest = ""
            if self.groups["flagged"].any() and pd.notna(book["rest"]):
                rest = f", and {_against(book['rest'])} it outside the flagged groups"
            yield (
                f"The overall level: claims are {_against(book['ratio'])} the tariff "
                f"({book['lower'] - 1:+.0%} to {book['upper'] - 1:+.0%}){rest}. Review the base "
                "rate."
            )
        if self.trend is not None and self.trend["flagged"]:
            yield (
                f"The trend: against the tariff, claims move by {self.trend['change']:+.1%} from "
                "one period to the next. Unless that is seasonal, allow for it in the base rate."
            )

    def _on_groups(self) -> Iterator[str]:
        flagged = self.groups[self.groups["flagged"]].sort_values("p_value", kind="stable")
        for row in flagged[flagged["follows"].isna()].itertuples():
            name = f"{row.table}: {row.group}"
            n = (flagged["follows"] == name).sum()
            echo = f" This also explains the flag of {counted(n, 'other group')}." if n else ""
            yield (
                f"Table {row.table}, group {row.group}: claims are {_against(row.ratio)} the "
                f"tariff, where the whole book's are {_against(self.overall['ratio'])}. Review its "
                f"relativity.{echo}"
            )

    def _on_columns(self) -> Iterator[str]:
        for row in self.columns[self.columns["flagged"]].itertuples():
            yield (
                f"Column {row.column} has no table, but matters: at {row.level}, claims are "
                f"{_against(row.relative)} the tariff, apart from the overall level. Try it in "
                "the next fit."
            )
        for name, rows in self.unknown[self.unknown["flagged"]].groupby("column", sort=False):
            listed = ", ".join(rows["level"][:_MAX_LISTED])
            more = f" and {len(rows) - _MAX_LISTED:,} more" if len(rows) > _MAX_LISTED else ""
            yield (
                f"Column {name} has unknown levels in {rows['share'].sum():.1%} of the exposure: "
                f"{listed}{more}. Give them a price."
            )

    def _on_mix(self) -> Iterator[str]:
        for row in self.mix[self.mix["flagged"]].itertuples():
            yield (
                f"The mix of {row.table} has drifted: group {row.group} has grown from "
                f"{row.filed_share:.0%} to {row.share:.0%} of the exposure. Check its price "
                "against the market's."
            )


def _against(ratio: float) -> str:
    return f"{abs(ratio - 1):.0%} {'above' if ratio > 1 else 'below'}"
