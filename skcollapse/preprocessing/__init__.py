"""From policies and claims to the factors, response and weights of a fit."""

from skcollapse.preprocessing.claims import join_claims, match_claims, split_by_cover
from skcollapse.preprocessing.covers import holds_cover, read_held
from skcollapse.preprocessing.earning import DAYS_COVERED, earn, earn_exposure
from skcollapse.preprocessing.experience import (
    SEVERITY_FAMILIES,
    Experience,
    Omissions,
    read_experience,
    read_exposure,
    read_offset_column,
    reconcile,
)
from skcollapse.preprocessing.holdout import Holdout, hold_out, read_periods
from skcollapse.preprocessing.premiums import CurrentPremium, read_premium
from skcollapse.preprocessing.screening import (
    IS_CONSTANT,
    IS_EMPTY,
    RESTATES_CLAIMS,
    looks_like_calendar_year,
    looks_like_exposure,
    screen,
    screen_columns,
)

__all__ = [
    "CurrentPremium",
    "Experience",
    "earn_exposure",
    "hold_out",
    "join_claims",
    "read_experience",
    "read_premium",
    "screen_columns",
]
