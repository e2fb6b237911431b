"""A synthetic motor book with known true groups, and four public ones."""

from skcollapse.datasets.public import (
    fetch_belgian_motor,
    fetch_french_motor,
    fetch_swedish_motor,
    fetch_swedish_motorcycle,
)
from skcollapse.datasets.synthetic import MotorBook, make_motor_book

__all__ = [
    "MotorBook",
    "fetch_belgian_motor",
    "fetch_french_motor",
    "fetch_swedish_motor",
    "fetch_swedish_motorcycle",
    "make_motor_book",
]
