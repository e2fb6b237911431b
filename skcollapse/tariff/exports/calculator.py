"""The workbook's quote calculator, and the lists that its formulas look up.

Each column's value gives a line, that is, a row or a column of the table as it is shown.
"""

import math
import warnings
from typing import Any

import pandas as pd

from skcollapse.inputs import Bands, Categories
from skcollapse.tariff.base import BaseTariff
from skcollapse.tariff.curve import Curve
from skcollapse.tariff.exports.quote_inputs import CHECKS, FIRST_INPUT, WORKING, QuoteInputs
from skcollapse.tariff.exports.sheets import Day, Sheet, SheetBlock, column_letters
from skcollapse.tariff.exports.spellings import level_number
from skcollapse.tariff.exports.table_sheets import SlopeCells, TableCells
from skcollapse.tariff.wording.groups import WordedAxis

_LOWEST = -1e307
#: A spreadsheet holds 15 digits, so longer ids are matched as text only.
_MAX_NUMBER = 1e15
_STALE = "Bands or levels have changed. Load this file with Tariff.from_excel, and export it again."


class Calculator:
    """Writes the sheet with the formulas, which may hold the inputs too, and their lists."""

    def __init__(
        self, tariff: BaseTariff, inputs: QuoteInputs, sheet: Sheet, lookup: Sheet
    ) -> None:
        self.tariff = tariff
        self.sheet = sheet
        self.lookup = lookup
        self.inputs = inputs
        self.next_lookup_row = 3

    def write(
        self,
        base_rate: str,
        cells: dict[str, SlopeCells | TableCells],
        appendices: list[SheetBlock],
    ) -> str:
        """Write both sheets, given where the base rate, the terms and the classes are shown.

        Returns the reference of the rate.
        """
        sheet = self.sheet
        tariff = self.tariff
        self.lookup.put_title("Lookup", "The calculator reads these lists. Do not sort them.")
        shown = _evaluate(tariff, self.inputs.quote)
        first = self.inputs.end + tariff.needs_offset + 2
        if self.inputs.sheet is not sheet:
            sheet.sheet.set_column(WORKING, CHECKS, None, None, {"hidden": True})
            first = FIRST_INPUT
        sheet.put_header(first - 1, 0, ["Table"], ["Relativity"])
        sheet.put(first - 1, 2, "  Group", "header")
        sheet.put(first, 0, "Base rate")
        sheet.put_formula(first, 1, base_rate, "rate", tariff.base_rate)
        for position, (name, shown_at) in enumerate(cells.items(), start=1):
            row = first + position
            if isinstance(shown_at, SlopeCells):
                value = self._slope(tariff.terms[name].name, shown_at)
                label = '"linear"'
            else:
                value, label = self._table(row, shown_at)
                if name in tariff.curves:
                    value += f"*{self._rise(row, tariff.curves[name], shown_at)}"
            sheet.put(row, 0, name)
            sheet.put_formula(row, 1, value, "relativity", shown[position])
            sheet.put_formula(row, 2, f'"  "&{label}', "text")
        end = first + len(tariff.terms) + 1
        if tariff.needs_offset:
            self._write_offset(end)
            end += 1
        tables = [table for table in cells.values() if isinstance(table, TableCells)]
        labels = [block for table in tables for block in table.headings]
        self._write_rate(first, end, shown, self._has_changed([*labels, *appendices]))
        sheet.sheet.print_area(0, 0, end + 2, 2)
        return sheet.reference(end + (tariff.link == "logit"), 1)

    def _has_changed(self, blocks: list[SheetBlock]) -> str:
        """The formula for whether any of `blocks` was edited, which the lists cannot follow."""
        for row, block in enumerate(blocks):
            copy = self.lookup.put_block(self.next_lookup_row, 0, block.values, "text")
            self.next_lookup_row += len(block.values) + 1
            n_changed = f"SUMPRODUCT(1-EXACT({block.reference},{copy.reference}))"
            self.sheet.put_formula(row, CHECKS, f"IFERROR({n_changed},1)", "number", 0)
        letter = column_letters(CHECKS)
        return f"SUM({letter}1:{letter}{len(blocks) + 1})>0"

    def _write_offset(self, row: int) -> None:
        """Write the offset's input under the others, and its multiplier in `row`."""
        input_row = self.inputs.end
        self.sheet.put_row(input_row, 0, ["Offset (log scale)", 0], ["text", "number_input"])
        cell = f"B{input_row + 1}"
        self.sheet.put(row, 0, "exp(offset)")
        self.sheet.put_formula(row, 1, f"IF(ISNUMBER({cell}),EXP({cell}),NA())", "relativity", 1)

    def _write_rate(self, first: int, row: int, shown: list[Any], is_stale: str) -> None:
        """Write the rate from `row` on, given the multipliers from the row `first` to it."""
        # PRODUCT passes over text, and an empty relativity arrives as 0.
        cells = f"B{first + 1}:B{row}"
        is_complete = f'COUNTIF({cells},">0")=ROWS({cells})'
        formula = f"IF({is_stale},NA(),IF({is_complete},PRODUCT({cells}),NA()))"
        remark = None
        if self.tariff.link == "logit":
            self.sheet.put(row, 0, "Odds")
            self.sheet.put_formula(row, 1, formula, "rate", shown[-1] and math.prod(shown[:-1]))
            formula = f"B{row + 1}/(1+B{row + 1})"
            remark = "  The probability, odds / (1 + odds)"
            row += 1
        self.sheet.put_row(row, 0, ["Rate", None, remark], ["total"] * 3)
        self.sheet.put_formula(row, 1, formula, "total", shown[-1])
        self.sheet.sheet.set_row(row, 20)
        self.sheet.put_formula(row + 1, 2, f'IF({is_stale},"{_STALE}","")', "wrapped")
        self.sheet.sheet.set_row(row + 1, 42)

    def _slope(self, column: str, cells: SlopeCells) -> str:
        _, number = self.inputs.cells(column, self.sheet)
        return f"IF(ISNUMBER({number}),EXP({cells.coefficient}*({number}-{cells.origin})),NA())"

    def _rise(self, row: int, curve: Curve, cells: TableCells) -> str:
        """The formula for (next relativity / this one) ^ (the share of the way to the next)."""
        _, number = self.inputs.cells(curve.name, self.sheet)
        [axis] = cells.axes
        # A flat line gets a ramp that no number is in.
        ends = [(0.0, 0.0)] * len(axis.labels)
        for ramp in curve.ramps:
            ends[axis.lines[axis.factor.locate([ramp.start])[0]]] = ramp.start, ramp.end
        lists = {f"{curve.name}: knot": [a for a, _ in ends], "Next knot": [b for _, b in ends]}
        line = f"{column_letters(WORKING)}{row + 1}"
        start, end = (f"INDEX({reference},{line},1)" for reference in self._add_list(lists))
        share = f"({number}-{start})/({end}-{start})"
        if curve.logarithmic:
            share = f"LN({number}/{start})/LN({end}/{start})"
        ratio = f"INDEX({cells.relativities},{line}+1,1)/INDEX({cells.relativities},{line},1)"
        is_inside = f"AND(ISNUMBER({number}),{number}>{start},{number}<{end})"
        return f"IF({is_inside},({ratio})^({share}),1)"

    def _table(self, row: int, cells: TableCells) -> tuple[str, str]:
        """Write a table's working, and return the formulas of its relativity and label."""
        lines = []
        for column, axis in enumerate(cells.axes, start=WORKING):
            self.sheet.put_formula(row, column, self._line(axis), "number")
            lines.append(f"{column_letters(column)}{row + 1}")
        n_down = max(len(lines) - 1, 1)
        down = lines[0]
        for axis, line in zip(cells.axes[1:n_down], lines[1:n_down], strict=True):
            down = f"({down}-1)*{len(axis.labels)}+{line}"
        across = lines[-1] if len(lines) > 1 else 1
        value = f"INDEX({cells.relativities},{down},{across})"
        side, *top = (block.reference for block in cells.headings)
        labels = [f"INDEX({side},{down},{i + 1})" for i in range(n_down)]
        labels += [f"INDEX({reference},1,{across})" for reference in top]
        label = '&" × "&'.join(labels)

        tests = (f"{line}>{axis.n_known}" for axis, line in zip(cells.axes, lines, strict=True))
        is_unknown = f"OR({','.join(tests)})"
        if self.tariff.handle_unknown == "error":
            return f"IF({is_unknown},NA(),{value})", f'IF({is_unknown},"Unknown level",{label})'
        return value, f'IF({is_unknown},"Unknown level, priced as: ","")&{label}'

    def _line(self, axis: WordedAxis) -> str:
        """The formula for the line, counted from 1, of the value typed for a column."""
        factor = axis.factor
        lines = (axis.lines + 1).tolist()
        typed, number = self.inputs.cells(factor.name, self.sheet)
        present = lines[: factor.n_present]
        if isinstance(factor, Bands):
            formula = f"IF(ISNUMBER({number}),{self._band_line(factor, present)},NA())"
        else:
            assert isinstance(factor, Categories)
            formula = self._level_line(factor, present, lines[-1]) if present else lines[-1]
        return f"IF(ISBLANK({typed}),{lines[factor.n_present]},{formula})"

    def _band_line(self, bands: Bands, lines: list[int]) -> str:
        """Count the bands that start by the value. A cell cannot hold the float after an end."""
        _, number = self.inputs.cells(bands.name, self.sheet)
        spans = [bands.span(lower, math.inf) for lower in bands.bounds[:-1]]
        edges = [Day(span.left) if span.is_date else span.left for span in spans[1:]]
        starts, is_included, found = self._add_list(
            {
                f"{bands.name}: from": [_LOWEST, *edges],
                "Included": [int(not span.open_left) for span in spans],
                "Line": lines,
            }
        )
        return f"INDEX({found},SUMPRODUCT(({starts}<{number})+({starts}={number})*{is_included}))"

    def _level_line(self, factor: Categories, lines: list[int], unknown: int) -> str:
        """Match as ``inputs.match`` does. MATCH would ignore case and expand wildcards."""
        typed, number = self.inputs.cells(factor.name, self.sheet)
        spelled = [level_number(level) for level in factor.values]
        texts, numbers, is_own, found = self._add_list(
            {
                f"{factor.name}: level": list(map(str, factor.values)),
                "As a number": [x if x is None or abs(x) < _MAX_NUMBER else None for x in spelled],
                "Is a number": [int(not isinstance(level, str)) for level in factor.values],
                "Line": lines,
            }
        )
        self.inputs.offer(factor.name, texts)

        is_text = f"ISTEXT({typed})"
        same_number = f"ISNUMBER({numbers})*({numbers}={number})"
        formula = f"IF({is_text},{unknown},IF(SUMPRODUCT({same_number})>1,NA(),"
        formula += f"IF(SUMPRODUCT({same_number})=1,SUMPRODUCT({same_number}*{found}),{unknown})))"
        for test in (f"{same_number}*{is_own}", f"EXACT({texts},{typed})*{is_text}"):
            formula = f"IF(SUMPRODUCT({test})>0,SUMPRODUCT({test}*{found}),{formula})"
        return formula

    def _add_list(self, columns: dict[str, list[Any]]) -> list[str]:
        """Write `columns` under the earlier lists, and return their references."""
        start = self.next_lookup_row + 1
        self.lookup.put_header(start - 1, 0, list(columns), [])
        for column, values in enumerate(columns.values()):
            for row, value in enumerate(values, start=start):
                self.lookup.put(row, column, value)
        self.next_lookup_row = start + len(values) + 1
        return [self.lookup.reference(start, i, len(values)) for i in range(len(columns))]


def _evaluate(tariff: BaseTariff, quote: dict[str, Any]) -> list[Any]:
    """The base rate, relativities and rate of `quote`; blanks if it has no price."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return tariff.explain(pd.DataFrame([quote or {"": 0}])).iloc[0].tolist()
    except ValueError:
        return [""] * (len(tariff.terms) + 2)
