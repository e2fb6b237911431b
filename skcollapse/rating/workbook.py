"""A plan as a workbook: one calculator for the premium, and the sheets of each cover's tariff."""

import warnings
from typing import Any

from skcollapse.inputs import TRUTH_WORDS
from skcollapse.rating.base import STEPS, SUBTOTALS, BasePlan
from skcollapse.tariff import (
    CALCULATOR_WIDTHS,
    QuoteInputs,
    Sheet,
    Tariff,
    new_workbook,
    write_cover,
)
from skcollapse.utils import PathLike

#: The words for each setting, and what it means.
_SETTINGS = {
    "fixed_expense": ("Fixed expense", "An amount for each policy"),
    "variable_expense": ("Variable expense", "A share of the technical premium"),
    "profit": ("Profit", "A share of the technical premium"),
    "off_balance": ("Off-balance factor", "Multiplies the technical premium"),
    "max_increase": ("Largest increase", "A share of the expiring premium; empty for no limit"),
    "max_decrease": ("Largest decrease", "A share of the expiring premium; empty for no limit"),
    "minimum_premium": ("Minimum premium", "Applies last, to renewals too"),
}


def write_excel(plan: BasePlan, path: PathLike) -> None:
    """Write `plan` to `path`. The calculator reads the very cells that the other sheets show."""
    terms = [term for tariff in plan.covers.values() for term in tariff.terms.values()]
    others = {name: 1 if name in plan.held.values() else None for name in plan.columns}
    with new_workbook(path) as workbook:
        sheet = workbook.add_sheet("Calculator", CALCULATOR_WIDTHS)
        inputs = QuoteInputs(Tariff(1, terms), sheet, others)
        settings = _write_settings(workbook.add_sheet("Plan", CALCULATOR_WIDTHS), plan)
        formulas = {}
        for name, tariff in plan.covers.items():
            formulas[name] = rate = write_cover(workbook, name, tariff, inputs)
            if name in plan.held:
                formulas[name] = f"IF({_is_held(*inputs.cells(plan.held[name], sheet))},{rate},0)"

        first = inputs.end + 2
        cells = {name: f"B{row + 1}" for row, name in enumerate([*formulas, *STEPS], first)}
        formulas |= _steps(plan, cells, settings, inputs)
        shown = _evaluate(plan, inputs.quote)
        sheet.put_header(first - 1, 0, ["Step"], ["Amount"])
        for row, name in enumerate(cells, first):
            styles = ("total", "total_amount") if name in SUBTOTALS else ("text", "amount")
            sheet.put(row, 0, STEPS.get(name, name), styles[0])
            sheet.put_formula(row, 1, formulas[name], styles[1], shown.get(name, ""))
        sheet.sheet.print_area(0, 0, first + len(formulas), 2)


def _write_settings(sheet: Sheet, plan: BasePlan) -> dict[str, str]:
    """Write the plan's numbers, and return the reference of each."""
    formula = "(pure premium + fixed expense) / (1 - variable expense - profit)"
    sheet.put_title("Rating plan", f"The technical premium is {formula}.")
    sheet.put_header(3, 0, ["Setting"], ["Value"])
    unused = () if plan.has_caps else ("max_increase", "max_decrease")
    rows = {name: row for row, name in enumerate((n for n in _SETTINGS if n not in unused), 4)}
    for name, row in rows.items():
        words, meaning = _SETTINGS[name]
        values = [words, getattr(plan, name), f"  {meaning}"]
        sheet.put_row(row, 0, values, ["text", "number_input", "note"])
    first = max(rows.values()) + 3
    sheet.put_header(first - 1, 0, ["Cover", "Held where", ""], [])
    for row, name in enumerate(plan.covers, first):
        held = f"{plan.held[name]} is true or above 0" if name in plan.held else "Always"
        sheet.put_row(row, 0, [name, held], ["text", "text"])
    return {name: sheet.reference(row, 1) for name, row in rows.items()}


def _is_held(typed: str, number: str) -> str:
    """The formula that reads a cell as `holds_cover` does."""
    yes, no = (
        ",".join(f'LOWER({typed})="{word}"' for word, own in TRUTH_WORDS.items() if own is truth)
        for truth in (True, False)
    )
    as_number = f"IF(ISNUMBER({number}),{number}>0,NA())"
    return f"IF(OR(ISBLANK({typed}),{no}),FALSE,IF(OR({yes}),TRUE,{as_number}))"


def _steps(
    plan: BasePlan, cell: dict[str, str], setting: dict[str, str], inputs: QuoteInputs
) -> dict[str, str]:
    """The formula of each step, given the `cell` of each and those of the settings."""
    technical = cell["technical_premium"]
    left = f"(1-{setting['variable_expense']}-{setting['profit']})"
    loaded = f"({cell['pure_premium']}+{cell['fixed_expense']})/{left}"
    balanced = f"({technical}+{cell['off_balance']})"
    capped = f"({balanced}+{cell['max_increase']}+{cell['max_decrease']})"
    caps = {"max_increase": "0", "max_decrease": "0"}
    if plan.has_caps and plan.expiring is not None:
        typed, expiring = inputs.cells(plan.expiring, inputs.sheet)
        for name, extreme, sign in (("max_increase", "MIN", "+"), ("max_decrease", "MAX", "-")):
            gap = f"{extreme}({expiring}*(1{sign}{setting[name]})-{balanced},0)"
            renewal = f"IF(N({expiring})>0,IF(ISBLANK({setting[name]}),0,{gap}),NA())"
            caps[name] = f"IF(ISBLANK({typed}),0,{renewal})"
    return {
        "pure_premium": "+".join(cell[name] for name in plan.covers),
        "fixed_expense": setting["fixed_expense"],
        "variable_expense": f"{technical}*{setting['variable_expense']}",
        "profit": f"{technical}*{setting['profit']}",
        "technical_premium": f"IF({left}>0,{loaded},NA())",
        "off_balance": f"{technical}*({setting['off_balance']}-1)",
        **caps,
        "minimum_premium": f"MAX({setting['minimum_premium']}-{capped},0)",
        "premium": f"{capped}+{cell['minimum_premium']}",
    }


def _evaluate(plan: BasePlan, quote: dict[str, Any]) -> dict[str, float]:
    """The steps of `quote`, for viewers that do not calculate; none if it has no premium."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return plan.explain(quote or {"": 0}).iloc[0].to_dict()
    except ValueError:
        return {}
