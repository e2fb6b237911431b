"""Which values find which levels once their type has changed."""

import numpy as np
import pytest

from skcollapse.inputs import match, natural_order

SINGLE = float(np.float32(1.4))


@pytest.mark.parametrize(
    ("values", "levels", "expected"),
    [
        ([True, False], ["no", "YES"], [1, 0]),
        (["Y", "off", "maybe"], [False, True], [1, 0, -1]),
        # Only a boolean is a truth value: 0 is not the sex "F", nor "Y" the number 1.
        ([0, 1, "Yes"], ["F", "Y"], [-1, -1, -1]),
        (["Y", "F"], [0, 1], [-1, -1]),
        ([SINGLE, 1.4000001], [2, 1.4], [1, -1]),
        ([1.4], [2, SINGLE], [1]),
        ([SINGLE], [1.4, 1.40000001], [-1]),
        ([2**24], [2**24 + 1], [-1]),
        (["2024-02-01"], ["02/01/2024", "01/02/2024", "31/01/2024"], [1]),
        (["2024-02-01"], ["02/01/2024", "01/02/2024", "01/31/2024"], [0]),
        (["2024-02-01", "2024-03-03"], ["02/01/2024", "03/03/2024"], [-1, 1]),
        (["2024-01-31", "2024-01-31 09:30:00"], ["2024-01-31T09:30", "2024/01/31"], [1, 0]),
        (["08:30:00", "08:30:01"], ["9:00", "8:30"], [1, -1]),
    ],
)
def test_retyped_values(values, levels, expected):
    assert match(values, levels, "a").tolist() == expected


def test_a_boolean_that_two_words_spell_is_refused():
    with pytest.raises(ValueError, match=r"'a' holds the boolean False.*'F', 'N'"):
        match([False], ["F", "N", "Y"], "a")


@pytest.mark.parametrize(
    "levels",
    [
        ["R2", "R11", "R11a", "R100"],
        ["<25", "25-34", "100+"],
        ["$500", "$1,000", "$10,000"],
        ["1.25 l", "1.4 l", "10 l"],
        ["Audi", "bentley", "BMW", "Škoda", "Volvo"],
        ["-10%", "-5%", "0%", "+5%"],
        ["2024-9", "2024-10"],
        [-1, "2", 10, "", "2b"],
    ],
)
def test_levels_sort_as_a_reader_lists_them(levels):
    backwards = levels[::-1]
    assert sorted(backwards, key=natural_order) == levels
