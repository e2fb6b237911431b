"""Rating zones for Belgian motor liability, following chapters 5 to 8 of Haringa's thesis.

    python examples/belgian_zones.py [neighbours]

The neighbours may be polygons with a property ``postcode``, or any other file that
`read_neighbours` takes. Without them, the postcodes' coordinates decide.
"""

import sys

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor
from scipy.spatial.distance import cdist
from sklearn.base import clone

from skcollapse import SpatialZoner, read_neighbours
from skcollapse.datasets import fetch_belgian_motor

NUMERIC = ["ageph", "bm", "power", "agec"]
NOMINAL = ["coverage", "sex", "fuel", "use", "fleet"]
KM_PER_DEGREE = np.array([70.6, 111.2])  # of longitude and latitude, in Belgium


def area_covariates(book):
    """Stand-ins from the book itself for the thesis's traffic density and income."""
    areas = book.groupby("postcode")
    km = areas[["long", "lat"]].first() * KM_PER_DEGREE
    nearby = (cdist(km, km) < 10) @ areas["expo"].sum()
    table = pd.DataFrame({"traffic": np.log(nearby), "wealth": areas["power"].mean()})
    return (table - table.mean()) / table.std()


def candidates(covariates):
    return {
        "spline": {"model": "spline"},
        "iid": {"model": "iid"},
        "ICAR": {"model": "icar"},
        "BYM2": {"model": "bym2"},
        "BYM": {"model": "bym"},
        "BYM + wealth": {"model": "bym", "area_covariates": covariates[["wealth"]]},
        "BYM + traffic": {"model": "bym", "area_covariates": covariates[["traffic"]]},
        "BYM + both": {"model": "bym", "area_covariates": covariates},
    }


def table_of_models(zoners):
    columns = ["dic_", "effective_parameters_", "waic_", "log_score_", "spatial_fraction_"]
    rows = [{name[:-1]: getattr(zoner, name) for name in columns} for zoner in zoners.values()]
    return pd.DataFrame(rows, index=list(zoners))


def final_model(zoner, X, frequency, exposure):
    """A GLM of the policies' own factors, with the zones' smoothed effects as its offset."""
    offset = zoner.set_params(output="effect").transform(X)["postcode"]
    bands = {name: pd.qcut(X[name], 5, duplicates="drop").astype(str) for name in NUMERIC}
    factors = X[NOMINAL].assign(**bands).astype("category")
    glm = GeneralizedLinearRegressor(family="poisson", drop_first=True, gradient_tol=1e-7)
    glm.fit(factors, frequency, sample_weight=exposure, offset=offset)
    return pd.Series(np.exp(glm.coef_), glm.feature_names_, name="relativity")


def main(path=None):
    book = fetch_belgian_motor()
    X = book[[*NUMERIC, *NOMINAL, "postcode", "long", "lat"]]
    frequency, exposure = book["nclaims"] / book["expo"], book["expo"]
    graph = read_neighbours(path, column="postcode") if path else None
    template = SpatialZoner("postcode", graph=graph, coordinates=("long", "lat"))
    zoners = {
        name: clone(template).set_params(**params).fit(X, frequency, sample_weight=exposure)
        for name, params in candidates(area_covariates(book)).items()
    }
    models = table_of_models(zoners)
    name = models["log_score"].idxmin()
    best = zoners[name]
    sections = {
        "Models": models,
        f"Parameters of the best by log score, {name}": pd.concat(
            [best.fixed_effects_, best.hyperparameters_]
        ),
        "Calibration: flat at 1 is ideal": best.pit_histogram(),
        "The riskiest postcodes; those from 1000 to 1210 are Brussels": best.areas_.nlargest(
            8, "relative_risk"
        ),
        "Zones": best.summary()[["weight", "observed", "relativity"]],
        "The other factors, given the zones": final_model(best, X, frequency, exposure),
    }
    for title, table in sections.items():
        print(f"\n{title}\n{table.round(3).to_string()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
