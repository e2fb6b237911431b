"""A frequency tariff of the Belgian motor book, drawn as the README's picture.

``python -m examples.belgian_tariff docs/images`` draws it again; the default folder is
``build/gallery``.
"""

import sys
from pathlib import Path

from examples.gallery import panels, save
from skcollapse import TariffRegressor, plot
from skcollapse.datasets import fetch_belgian_motor

FACTORS = ["ageph", "bm", "power", "agec", "coverage", "sex", "fuel", "use", "fleet"]


def main(folder="build/gallery"):
    book = fetch_belgian_motor()
    X = book[[*FACTORS, "postcode", "long", "lat"]]
    frequency = book["nclaims"] / book["expo"]
    model = TariffRegressor(area="postcode", coordinates=("long", "lat"), monotonic_cst={"bm": 1})
    model.fit(X, frequency, sample_weight=book["expo"])

    figure, (age, bonus, zones) = panels(3, 13, 4.2, width_ratios=[1.1, 1, 1.1])
    plot.relativities(model, "ageph", X, frequency, book["expo"], ax=age)
    plot.relativities(model, "bm", X, frequency, book["expo"], ax=bonus)
    plot.choropleth(model, coordinates=book.groupby("postcode")[["long", "lat"]].first(), ax=zones)
    for ax, title in {
        age: "Age",
        bonus: "Bonus-malus, set to rise",
        zones: "Postcode zones",
    }.items():
        ax.set_title(title, loc="left", fontsize=13, fontweight="bold", pad=22)
    Path(folder).mkdir(parents=True, exist_ok=True)
    save(figure, Path(folder) / "belgium.png")


if __name__ == "__main__":
    main(*sys.argv[1:])
