"""What a user of a release could store or call. Run as a script, it records that release.

It runs under the code of every release, so it asks before it uses what the first one lacked.
"""

import argparse
import contextlib
import importlib
import inspect
import pickle
import pkgutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor

import skcollapse as sk
from skcollapse import baselines
from skcollapse.cli import main
from skcollapse.cli.arguments import make_parser
from skcollapse.datasets import make_motor_book

BOOK = {"n_policies": 6000, "n_areas": 30, "interaction": 2}

IS_FIRST_RELEASE = not hasattr(sk.Tariff, "from_excel")

FILE_KINDS = {".json": "json", ".csv": "csv", ".xlsx": "excel"}

TARIFF_VIEWS = ("tables", "edits", "unknown_prices", "wald_tests", "n_rates", "n_parameters")

#: Runs of the command line, by the folder that each writes.
COMMANDS = {
    "plain job": "--claims claims --exposure years --factors age,fuel,make",
    "steered job": "--claims claims --exposure years --factors age,fuel,power --fixed fixed.json "
    "--structure age=25,60 --controls fuel=diesel --smoothing 1.5 --holdout-id postcode",
}


def fit_everything(book):
    """Fitted estimators, tariffs and cells by name, each with the columns that it reads."""
    X, few = book.X.drop(columns="postcode"), book.X[["age", "fuel", "make"]]
    labels = book.X[["fuel", "make"]]
    counts = {"y": book.frequency, "sample_weight": book.exposure}
    costs = counts | {"severity": book.severity}
    area = {"area": "postcode", "graph": book.graph}
    jobs = {
        "tariff regressor": (sk.TariffRegressor(**area), book.X, counts),
        "pure premium": (sk.TariffRegressor(), X, costs),
        "normal": (sk.TariffRegressor(family="normal"), X, counts),
        "binomial": (sk.TariffRegressor(family="binomial"), X, {"y": 1.0 * (book.claims > 0)}),
        "collapser": (sk.FactorCollapser(), few, counts),
        "annealing": (sk.FactorCollapser(search="annealing", random_state=0), labels, counts),
        "averaging": (sk.BMAEnsembleRegressor(), few, counts),
        "fused": (sk.FusedLassoGrouper(random_state=0), few, costs),
        "lattice": (sk.FusedLassoGrouper(interactions=[("fuel", "make")]), labels, counts),
        "zoner": (sk.SpatialZoner(**area, random_state=0), book.X, counts),
        "significance": (baselines.SignificanceGrouper(), labels, counts),
        "stepwise": (baselines.StepwiseSelector(), labels, counts),
        "tukey": (baselines.TukeyGrouper(), labels, counts),
    }
    for method in ("chaid", "cart", "gam"):
        jobs[method] = (sk.TreeBinner(method=method, random_state=0), few, counts)
    stored = {name: (model.fit(rows, **fit), rows) for name, (model, rows, fit) in jobs.items()}

    numeric = X[["age", "fuel"]].astype({"fuel": "category"})
    glm = GeneralizedLinearRegressor(family="poisson", drop_first=True).fit(numeric, **counts)
    stored["slope tariff"] = sk.Tariff.from_estimator(glm, numeric), numeric
    stored["zoned tariff"] = stored["tariff regressor"][0].tariff_, book.X
    stored["premium tariff"] = stored["pure premium"][0].tariff_, X

    table = labels.assign(frequency=book.frequency, years=book.exposure)
    cells = sk.aggregate(table, "frequency", "years", columns=list(labels))
    stored["cells"] = cells, labels
    return stored if IS_FIRST_RELEASE else stored | steer_everything(book, stored)


def steer_everything(book, stored):
    """What the second release added: steered fits, and tariffs that need files of version 2."""
    X = book.X.drop(columns="postcode")
    counts = {"y": book.frequency, "sample_weight": book.exposure}
    costs = counts | {"severity": book.severity}
    typed = sk.Tariff.from_tables({"age": ([25, 60], [1.5, 1, 0.9])}, 0.1)
    fixed = sk.Tariff.from_tables({"fuel": {"diesel": 1.2, ("petrol", "hybrid"): 1}})
    given = {"structure": {"age": [25, 40, 60]}, "fixed": fixed}
    shaped = {"monotonic_cst": {"age": -1, "power": 1}, "interactions": [("power", "age")]}
    gaps = X.assign(age=X["age"].mask(np.arange(len(X)) % 9 == 0), postcode=book.X["postcode"])
    jobs = {
        "controls": ({"controls": {"fuel": "diesel"}, "min_weight": 100}, X, counts),
        "given tables": (given, X, costs),
        "monotone": (shaped | {"smoothing": 0.3}, X, counts),
        "limited size": ({"max_parameters": 6}, X, counts | {"offset": np.log(X["power"] / 60)}),
        "prior": ({"prior": typed}, X, counts),
        "premium prior": ({"prior": stored["premium tariff"][0]}, X, costs),
        "limited change": ({"prior": typed, "max_change": 0.1}, X, counts),
        "missing values": ({"nominal": ["postcode", "power"], "smoothing": 0.2}, gaps, counts),
        "flat": ({"smoothing": 1000}, X, counts),
    }
    steered = {
        name: (sk.TariffRegressor(**settings).fit(rows, **fit), rows)
        for name, (settings, rows, fit) in jobs.items()
    }
    edited = (typed * fixed).override("fuel", "diesel", 1.1, note="by the committee").round(2)
    tariffs = {
        "odds tariff": stored["binomial"][0].tariff_,
        "offset tariff": steered["limited size"][0].tariff_,
        "interaction tariff": steered["monotone"][0].tariff_,
        "edited tariff": edited,
        "refitted tariff": (typed * fixed).refit(X, **counts),
    }
    return steered | {name: (tariff, X) for name, tariff in tariffs.items()}


def outputs(stored, X):
    """All that a user reads from a stored object, as plain data."""
    if isinstance(stored, sk.AggregatedBook):
        glm = baselines.TukeyGrouper().fit(stored)
        return plain({"X": stored.X, "y": stored.y, "fit": glm.groupings_})
    found = {}
    for name in ("predict", "transform", "explain"):
        if hasattr(stored, name):
            found[name] = getattr(stored, name)(X)
    for name in dir(stored):
        is_fitted = name.endswith("_") and not name.startswith("_")
        if (is_fitted or name in TARIFF_VIEWS) and hasattr(stored, name):
            found[name] = getattr(stored, name)
    if hasattr(stored, "summary"):
        found["summary"] = stored.summary()
    if hasattr(stored, "factors_") and isinstance(stored, sk.TariffRegressor):
        names = [*stored.factors_.index, *stored.interactions_.index]
        sizes = stored.frontier_["n_rates"]
        found["indicated"] = {name: answer(stored.indicated, name) for name in names}
        found["smaller"] = {size: answer(stored.smaller_tariff, size) for size in sizes}
    return plain(found)


def answer(method, argument):
    """What a method returns, if it does not refuse."""
    try:
        return method(argument)
    except ValueError:
        return "refused"


def plain(value):
    """`value` as nested dicts and lists. Of one of our own objects, its public attributes."""
    if isinstance(value, pd.DataFrame):
        return {"(index)": plain(value.index)} | {str(name): plain(value[name]) for name in value}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, sk.Tariff):
        names = ("base_rate", "tables", "link", "needs_offset", "handle_unknown", "metadata")
        return {name: plain(getattr(value, name)) for name in names if hasattr(value, name)}
    if isinstance(value, sk.Grouping):
        names = ("labels", "groups", "weight", "observed", "effect", "level_amount")
        return {name: plain(getattr(value, name)) for name in names}
    if type(value).__module__.startswith("skcollapse"):
        return {name: plain(item) for name, item in vars(value).items() if name[0] != "_"}
    return value if isinstance(value, int | float | None) else str(value)


def public_names():
    """Each name in a package's `__all__`, and each member of those, with its parameters."""
    packages = [f"skcollapse.{m.name}" for m in pkgutil.iter_modules(sk.__path__) if m.ispkg]
    found = {}
    for package in ["skcollapse", *packages]:
        module = importlib.import_module(package)
        for name in getattr(module, "__all__", []):
            offered = getattr(module, name)
            found[f"{package}.{name}"] = parameters(offered)
            if inspect.isclass(offered):
                members = [*dir(offered), *getattr(offered, "__dataclass_fields__", [])]
                for member in (m for m in members if not m.startswith(("_", "set_"))):
                    found[f"{package}.{name}.{member}"] = parameters(getattr(offered, member, None))
    return found


def parameters(function):
    """Each parameter's name, kind, and whether it is required."""
    if not callable(function):
        return []
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:  # a method of a built-in base class
        return []
    return [(p.name, p.kind.name, p.default is p.empty) for p in listed]


def flags():
    """Each command's flags and positional arguments."""
    actions = make_parser()._actions
    (commands,) = (a.choices for a in actions if isinstance(a, argparse._SubParsersAction))
    found = {("", flag) for action in actions for flag in action.option_strings}
    for command, parser in commands.items():
        for action in parser._actions:
            found |= {(command, flag) for flag in action.option_strings or [action.dest]}
    return found


def run_commands(book):
    """Leave in the working folder a book, and the output of each of the `COMMANDS` on it."""
    book.X.assign(claims=book.claims, years=book.exposure).to_csv("book.csv", index=False)
    sk.Tariff.from_tables({"power": ([90], [1, 1.3])}).to_json("fixed.json")
    for out, arguments in COMMANDS.items():
        assert main(["fit", "book.csv", *arguments.split(), "--out", out]) == 0


def record(folder):
    book = make_motor_book(**BOOK)
    record = {"names": public_names(), "flags": flags(), "objects": {}, "files": {}}
    for name, (stored, X) in fit_everything(book).items():
        # One pickle must compute the outputs anew. The other holds whatever they have cached.
        fresh = pickle.dumps(stored)
        expected = outputs(stored, X)
        record["objects"][name] = fresh, X, expected
        record["objects"][f"{name}, used"] = pickle.dumps(stored), X, expected
        if isinstance(stored, sk.Tariff):
            record["files"] |= write_files(stored, X, folder / name)
    if not IS_FIRST_RELEASE:
        with contextlib.chdir(folder):
            run_commands(book)
    # Written last, since it marks the record as complete.
    (folder / "record.pickle").write_bytes(pickle.dumps(record))


def write_files(tariff, X, stem):
    """Write each file that the release could read again. Returns what each then gave, by name."""
    found = {}
    for suffix, kind in FILE_KINDS.items():
        if hasattr(sk.Tariff, f"from_{kind}"):
            path = stem.with_suffix(suffix)
            getattr(tariff, f"to_{kind}")(path)
            found[path.name] = X, outputs(read_file(path), X)
    return found


def read_file(path):
    return getattr(sk.Tariff, f"from_{FILE_KINDS[path.suffix]}")(path)


if __name__ == "__main__":
    assert Path(sk.__file__).parents[1].samefile(Path.cwd()), "run it in the release's folder"
    warnings.simplefilter("ignore")
    record(Path(sys.argv[1]))
