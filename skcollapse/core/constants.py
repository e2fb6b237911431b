"""The constants that move the prices of `CredibilityRegressor` and `TariffRegressor`.

Each follows from the formula beside it, or the average error over many books is flat around it:
``make benchmarks ONLY=constants`` halves and doubles each. Limits on work and memory stand beside
the code that they limit.
"""

# The noise: see core/noise.py.

#: The family's own variance counts for as much as this many units of evidence.
PRIOR_UNITS = 3.0

#: Without groups, up to this many rows that are alike are one policy: a year of monthly rows.
MAX_POLICY_ROWS = 12

#: No score is capped within this many standard deviations.
LEAST_CAP = 3.0

#: A cost that is expected to be below this share of the book's mean has the noise of a count.
LEAST_MEAN = 0.1

#: Even a target without noise leaves the overall level this variance, or (0.1%)². It is then fitted
#: to the precision of a tariff, and not to that of its rounding.
LEAST_VARIANCE = 1e-6

# The estimate: see credibility/averaging.py. A size is a standard deviation on the link scale.

#: The logs of the sizes of a book's terms of one kind scatter by this much about their median.
SIZE_SPREAD = 0.7

#: By kind of term, the range in which that median may lie. It is log-uniform there.
MEDIAN_SIZES = {
    "column": (0.03, 0.4),
    "change": (0.01, 0.2),
    "jump": (0.1, 0.6),
    "roughness": (0.02, 0.2),
    "interaction": (0.01, 0.2),
}

#: By kind of term, the prior odds against its mattering. The probability has a Beta(1, this) prior.
RARITY = {"column": 1.0, "change": 3.0, "jump": 8.0, "roughness": 1.0, "interaction": 1.0}

#: However many terms of a kind a book offers, no more than about this many are expected to matter.
EXPECTED_TERMS = 20.0

#: The shapes that a curve may have: the variance of its first bend over that of its trend, and the
#: power at which further bends fade. A power of 1 gives a cubic spline, and 1/2 a random walk.
CURVE_SHAPES = ((0.03, 1.0), (0.4, 1.0), (0.1, 0.5), (0.6, 0.5))

#: How far a level's place on its curve follows its value, and not the exposure below it.
BY_VALUE = 0.5

#: No cell of an interaction has a prior variance of more than this many times the book's average.
MAX_CELL_VARIANCE = 25.0

#: A term is estimated if it is expected to save this share of the fit's own error, which in
#: deviance is about its degrees of freedom. A weaker one would be shrunk to next to nothing.
LEAST_GAIN = 0.005

# The banding: see autotariff/banding.py.

#: A printed rate must save this much deviance, and more in a large book, by the square root of its
#: information. At a fixed price, a large book would print steps too small to matter to anyone.
PRICE = 0.1
PRICE_GROWTH = 0.006
