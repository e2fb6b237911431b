"""The cells of a calculator that a person types in. The covers of a plan share one set."""

from collections.abc import Mapping

from skcollapse.inputs import Bands, Categories, as_days
from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.exports.sheets import Day, Sheet, column_letters
from skcollapse.tariff.typical import typical_risk
from skcollapse.utils import Value

FIRST_INPUT = 4
#: Hidden columns: each input as a number, or a table's lines; last, the counts of changed labels.
WORKING = 4
CHECKS = 30


class QuoteInputs:
    """Writes a cell for each column of `tariff`, filled with a typical policy, and for `others`."""

    def __init__(
        self, tariff: BaseTariff, sheet: Sheet, others: Mapping[str, Value] | None = None
    ) -> None:
        self.sheet = sheet
        self.quote = typical_risk(tariff)
        self.quote |= {name: x for name, x in (others or {}).items() if name not in self.quote}
        self._rows = {name: FIRST_INPUT + i for i, name in enumerate(self.quote)}
        self._offered: set[str] = set()

        factors = [f for table in tariff.rating_tables.values() for f in table.factors]
        labelled = {factor.name for factor in factors if isinstance(factor, Categories)}
        dated = {f.name for f in factors if isinstance(f, Bands) and f.holds == "dates"}
        sheet.put_title(
            "Quote calculator", "Type in the shaded cells. An empty cell is a missing value."
        )
        sheet.sheet.set_column(WORKING, CHECKS, None, None, {"hidden": True})
        sheet.put_header(FIRST_INPUT - 1, 0, ["Column"], ["Value"])
        for name, row in self._rows.items():
            value = self.quote[name]
            if name in dated:
                day = None if (days := as_days(value)) is None else Day(days)
                sheet.put_row(row, 0, [name, day], ["text", "date_input"])
            elif name in labelled:
                text = None if value is None else str(value)
                sheet.put_row(row, 0, [name, text], ["text", "text_input"])
            else:
                sheet.put_row(row, 0, [name, value], ["text", "number_input"])
            read = _as_date if name in dated else _as_number
            sheet.put_formula(row, WORKING, read(f"B{row + 1}"), "number")

    @property
    def end(self) -> int:
        """The first row under the inputs."""
        return FIRST_INPUT + len(self._rows)

    def cells(self, name: str, seen_from: Sheet) -> tuple[str, str]:
        """The cells with the value of a column as typed, and as a number or else ``""``."""
        row = self._rows[name]
        if seen_from is self.sheet:
            return f"B{row + 1}", f"{column_letters(WORKING)}{row + 1}"
        return self.sheet.reference(row, 1), self.sheet.reference(row, WORKING)

    def offer(self, name: str, levels: str) -> None:
        """Give a column's cell a drop-down of the cells `levels`, unless it has one."""
        if name not in self._offered:
            self._offered.add(name)
            drop_down = {"validate": "list", "source": f"={levels}", "show_error": False}
            self.sheet.sheet.data_validation(self._rows[name], 1, self._rows[name], 1, drop_down)


def _as_number(cell: str) -> str:
    """The formula for the number that `cell` is or spells, or else for ``""``."""
    # NUMBERVALUE would also accept spaces, exponents and percentages.
    rest = cell
    for character in "0123456789.+-":
        rest = f'SUBSTITUTE({rest},"{character}","")'
    return (
        f'IF(ISNUMBER({cell}),{cell},IF(LOWER({cell})="true",1,IF(LOWER({cell})="false",0,'
        f'IF(AND(LEN({cell})>0,LEN({rest})=0),IFERROR(_xlfn.NUMBERVALUE({cell},".",","),""),""))))'
    )


def _as_date(cell: str) -> str:
    return f'IF(ISNUMBER({cell}),{cell},"")'
