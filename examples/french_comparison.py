"""Our estimators beside GLMs and gradient boosting, on the French motor book.

Every model predicts claim frequency on the five folds of the benchmarks, which keep each risk
profile whole. Run it from the project's folder with ``python -m examples.french_comparison``;
``--rows 5000 --folds 2`` is a quick trial. It needs LightGBM.
"""

import argparse
from dataclasses import replace

import numpy as np
from glum import GeneralizedLinearRegressor
from lightgbm import LGBMRegressor
from sklearn.pipeline import make_pipeline

from examples.benchmarks.books import N_FOLDS, french
from skcollapse import FactorCollapser, FusedLassoGrouper, TariffRegressor, TreeBinner, compare

REFERENCE = "LightGBM"


def priced(*groupers):
    """The groups, priced by a GLM. Its slight ridge copes with Area, which repeats Density."""
    glm = GeneralizedLinearRegressor(family="poisson", alpha=1e-8, drop_first=True)
    return make_pipeline(*groupers, glm)


def models(book):
    return {
        "TariffRegressor": TariffRegressor(),
        "TariffRegressor, 50 parameters": TariffRegressor(max_parameters=50),
        "TariffRegressor, no interactions": TariffRegressor(interactions=None),
        "FusedLassoGrouper, GLM": priced(FusedLassoGrouper(kappa="bic", n_kappas=20)),
        "TreeBinner, FactorCollapser, GLM": priced(
            TreeBinner(book.ordered), FactorCollapser(book.nominal, random_state=0)
        ),
        REFERENCE: LGBMRegressor(
            objective="poisson",
            n_estimators=300,
            min_child_samples=200,
            colsample_bytree=0.7,
            random_state=0,
            n_jobs=1,
            verbosity=-1,
        ),
    }


def sample(book, n_rows):
    rows = np.sort(np.random.default_rng(0).permutation(len(book.X))[:n_rows])
    return replace(
        book, X=book.X.iloc[rows], claims=book.claims[rows], exposure=book.exposure[rows]
    )


def print_markdown(table):
    print(f"| model | deviance explained, % | against {REFERENCE} | Gini | parameters |")
    print("|---|---:|---:|---:|---:|")
    for row in table.sort_values("deviance_explained", ascending=False).itertuples():
        gap, error = 100 * row.deviance_explained_diff, 100 * row.deviance_explained_diff_se
        against = "" if row.Index == REFERENCE else f"{gap:+z.2f} ± {error:.2f}"
        print(
            f"| {row.Index} | {100 * row.deviance_explained:.2f} | {against} | {row.gini:.3f} "
            f"| {row.n_parameters:,.0f} |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, help="use a random sample of this many policies")
    parser.add_argument("--folds", type=int, default=N_FOLDS, choices=range(2, N_FOLDS + 1))
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    book = sample(french(), options.rows)
    folds = [tuple(map(np.flatnonzero, masks)) for masks in book.splits()[: options.folds]]
    table = compare(
        models(book),
        book.X,
        book.frequency,
        book.exposure,
        cv=folds,
        reference=REFERENCE,
        n_jobs=options.jobs,
        verbose=1,
    )
    print_markdown(table)


if __name__ == "__main__":
    main()
