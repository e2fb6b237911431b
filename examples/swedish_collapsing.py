"""From the Swedish motor data to the tables of Hu et al. (2018), and on to a tariff file.

Usage: ``python examples/swedish_collapsing.py [FOLDER]``. The tariff goes to FOLDER, by default
``build/swedish``.
"""

import sys
from pathlib import Path

import numpy as np
import sklearn
from glum import GeneralizedLinearRegressor
from sklearn.pipeline import make_pipeline

from skcollapse import FactorCollapser, Tariff
from skcollapse.datasets import fetch_swedish_motor

table = fetch_swedish_motor()
FACTORS = ["Kilometres", "Zone", "Bonus", "Make"]
X, frequency = table[FACTORS], table["Claims"] / table["Insured"]


def printed(partition):
    return "".join(f"({','.join(map(str, group))})" for group in partition)


def show(title, columns, y, weight, **settings):
    """The five best models under the paper's flat prior."""
    search = "exhaustive" if len(columns) == 1 else "auto"
    collapser = FactorCollapser(columns, nominal=FACTORS, search=search, multiplicity=0, **settings)
    best = collapser.fit(X, y, sample_weight=weight).models_.head()
    formats = dict.fromkeys(columns, printed) | {"bic": "{:.2f}".format, "weight": "{:.4f}".format}
    print(f"\n{title}\n{best.to_string(formatters=formats, index=False)}")


counts, costs = (frequency, table["Insured"]), (table["perd"], table["Claims"])
as_in_r = {"family": "gamma", "dispersion": "r"}
show("Table 5: frequency, Make", ["Make"], *counts)
show("Table 6: severity, Make", ["Make"], *costs, **as_in_r)
show("Table 6: severity, Kilometres", ["Kilometres"], *costs, **as_in_r)
show("Table 7: frequency, all four", FACTORS, *counts)
show("Table 8: severity, all four", FACTORS, *costs, **as_in_r)
show("Severity, all four, by the exact gamma likelihood", FACTORS, *costs, family="gamma")

sklearn.set_config(enable_metadata_routing=True)
pipeline = make_pipeline(
    FactorCollapser(nominal=FACTORS, multiplicity=0),
    GeneralizedLinearRegressor(
        family="poisson", drop_first=True, gradient_tol=1e-8
    ).set_fit_request(sample_weight=True),
).fit(X, frequency, sample_weight=table["Insured"])

path = Path(sys.argv[1] if len(sys.argv) > 1 else "build/swedish") / "tariff.json"
path.parent.mkdir(parents=True, exist_ok=True)
Tariff.from_estimator(pipeline, X).to_json(path)
tariff = Tariff.from_json(path)
np.testing.assert_allclose(tariff.predict(X), pipeline.predict(X), rtol=1e-9)
print(
    f"\n{tariff.tables['Make'][['group', 'weight', 'relativity']].round(3).to_string(index=False)}"
)
print(f"\n{path} has {tariff.n_parameters} parameters, and prices as the pipeline does.")
