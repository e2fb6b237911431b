"""Every plot, drawn from the synthetic motor book. These are the pictures of the docs.

``python examples/gallery.py docs/images`` draws them again; the default folder is
``build/gallery``. Add ``--policies 30000`` for a quick trial.
"""

import argparse
import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image
from sklearn.model_selection import train_test_split

from skcollapse import (
    BMAEnsembleRegressor,
    FactorCollapser,
    FusedLassoGrouper,
    SpatialZoner,
    TariffRegressor,
    TreeBinner,
    plot,
)
from skcollapse.datasets import make_motor_book


def panels(n_columns, width, height, **settings):
    figure = Figure((width, height), layout="constrained")
    figure.get_layout_engine().set(wspace=0.05, w_pad=0.08, h_pad=0.08)
    return figure, figure.subplots(1, n_columns, **settings)


def columns(book, *names):
    return book.X[list(names)], book.frequency, book.exposure


def tariff(book):
    data = book.X, book.frequency, book.exposure
    model = TariffRegressor(area="postcode", graph=book.graph, max_parameters=19).fit(*data)
    figure, (age, make, zones) = panels(3, 13, 4.2, width_ratios=[1.2, 1.05, 1])
    plot.relativities(model, "age", *data, ax=age)
    plot.relativities(model, "make", *data, ax=make)
    plot.choropleth(model, polygons=book.polygons, ax=zones)
    for ax, title in {age: "Age bands", make: "Make groups", zones: "Postcode zones"}.items():
        ax.set_title(title, loc="left", fontsize=13, fontweight="bold", pad=22)
    age.set_xlabel("Age, with the rarest pooled")
    return figure


def heatmaps(book):
    few = [part[:4000] for part in columns(book, "make", "age")]  # so that doubt remains
    ensemble = BMAEnsembleRegressor(FactorCollapser(["make"], random_state=0)).fit(*few)
    model = FusedLassoGrouper([], interactions=[("age", "power")], kappa=30, max_bins=8)
    model.fit(*columns(book, "age", "power"))
    figure, (left, right) = panels(2, 12, 4.8)
    plot.coclustering(ensemble, "make", ax=left)
    plot.lattice(model, "age:power", ax=right)
    return figure


def penalties(book):
    data = [part[:20_000] for part in columns(book, "make", "fuel")]
    grouper = FusedLassoGrouper(["make"], n_kappas=25, one_standard_error=True, random_state=0).fit(
        *data
    )
    figure, (left, right) = panels(2, 12, 4.2)
    plot.fusion_path(grouper, "make", *data, ax=left)
    plot.cv_curve(grouper, ax=right)
    return figure


def trees(book):
    data = columns(book, "age", "make")
    figure, (left, right) = panels(2, 12, 4, width_ratios=[1, 1.5])
    plot.tree(TreeBinner(["age"], method="cart", random_state=0).fit(*data), "age", ax=left)
    plot.smooth(TreeBinner(["age"], method="gam", max_groups=5).fit(*data), "age", ax=right)
    return figure


def maps(book):
    zoner = SpatialZoner(area="postcode", graph=book.graph).fit(*columns(book, "postcode", "age"))
    figure, (left, middle, right) = panels(3, 13, 3.8)
    plot.choropleth(zoner, "risk", polygons=book.polygons, ax=left)
    plot.choropleth(zoner, "exceedance", coordinates=book.areas[["long", "lat"]], ax=middle)
    plot.pit_histogram(zoner, ax=right)
    return figure


def performance(book):
    X, X_test, y, y_test, weight, weight_test = train_test_split(
        book.X.drop(columns="postcode"), book.frequency, book.exposure, random_state=0
    )
    new = TariffRegressor(interactions=None).fit(X, y, weight).predict(X_test)
    old = TariffRegressor().fit(X[["age"]], y, weight).predict(X_test[["age"]])
    figure, (left, middle, right) = panels(3, 13, 3.9, width_ratios=[1, 1.2, 1.2])
    plot.lorenz(y_test, {"Tariff": new, "Age alone": old}, sample_weight=weight_test, ax=left)
    plot.lift(y_test, new, sample_weight=weight_test, ax=middle)
    names = ("Tariff", "Age alone")
    plot.double_lift(y_test, new, old, sample_weight=weight_test, names=names, ax=right)
    return figure


def save(figure, path):
    """As a PNG of 256 colours, which is a third of the size."""
    figure.savefig(picture := io.BytesIO(), dpi=140)
    image = Image.open(picture).convert("RGB")
    image.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(path, optimize=True)
    print(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("build/gallery"))
    parser.add_argument("--policies", type=int, default=200_000)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    book = make_motor_book(options.policies)
    for draw in (tariff, heatmaps, penalties, trees, maps, performance):
        save(draw(book), options.folder / f"{draw.__name__}.png")


if __name__ == "__main__":
    main()
