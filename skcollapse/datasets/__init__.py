"""A synthetic motor book with known true groups, and public insurance books."""

from skcollapse.datasets.download import get_data_home
from skcollapse.datasets.public import (
    fetch_american_injuries,
    fetch_australian_injuries,
    fetch_belgian_motor,
    fetch_french_motor,
    fetch_french_premiums,
    fetch_french_product,
    fetch_mine_injuries,
    fetch_motor_lapses,
    fetch_pricing_game_2015,
    fetch_pricing_game_2017,
    fetch_savings_lapses,
    fetch_swedish_motor,
    fetch_swedish_motorcycle,
)
from skcollapse.datasets.synthetic import MotorBook, make_motor_book

__all__ = [
    "MotorBook",
    "fetch_american_injuries",
    "fetch_australian_injuries",
    "fetch_belgian_motor",
    "fetch_french_motor",
    "fetch_french_premiums",
    "fetch_french_product",
    "fetch_mine_injuries",
    "fetch_motor_lapses",
    "fetch_pricing_game_2015",
    "fetch_pricing_game_2017",
    "fetch_savings_lapses",
    "fetch_swedish_motor",
    "fetch_swedish_motorcycle",
    "get_data_home",
    "make_motor_book",
]
