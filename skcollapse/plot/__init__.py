"""Charts of groupings, tariffs and their performance. They need the ``plot`` extra.

Every function draws on `ax`, or on a new figure without one, and returns the axes. The colours
stay distinct under colour blindness, and matplotlib's global settings are left as they are.
"""

from skcollapse.utils import require

require("matplotlib", extra="plot", purpose="Plotting")

from skcollapse.plot import style  # noqa: E402
from skcollapse.plot.factors import draw_rows, in_order, label_axis, relativities  # noqa: E402
from skcollapse.plot.heatmaps import coclustering, lattice  # noqa: E402
from skcollapse.plot.maps import choropleth, pit_histogram  # noqa: E402
from skcollapse.plot.notes import summarise_unknown  # noqa: E402
from skcollapse.plot.penalties import cv_curve, fusion_path  # noqa: E402
from skcollapse.plot.performance import double_lift, lift, lorenz  # noqa: E402
from skcollapse.plot.sources import relativity_name  # noqa: E402
from skcollapse.plot.trees import smooth, tree  # noqa: E402

__all__ = [
    "choropleth",
    "coclustering",
    "cv_curve",
    "double_lift",
    "fusion_path",
    "lattice",
    "lift",
    "lorenz",
    "pit_histogram",
    "relativities",
    "smooth",
    "tree",
]
