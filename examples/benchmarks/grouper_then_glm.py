"""A grouper on all columns of a public book, and then `TariffGLM`."""

from examples.benchmarks.peers import Fitted
from skcollapse import TariffGLM


def grouper_then_glm(grouper, book, train, **params):
    """The class `grouper` has its defaults, but for `params`."""
    model = grouper(family=book.family, random_state=0, **params)
    y = book.y[train]
    options = {"sample_weight": book.exposure[train]}
    if book.policy is not None:
        options["groups"] = book.policy[train]
    grouped = model.fit_transform(book.X[train], y, **options)
    n_parameters = 1 + sum(grouping.n_groups - 1 for grouping in model.groupings_.values())
    glm = TariffGLM(family=book.family).fit(grouped, y, **options)
    return Fitted(book.X, lambda X: glm.predict(model.transform(X)), n_parameters)
