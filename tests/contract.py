"""What every transformer must do. A method's tests subclass `GrouperContract`."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from glum import GeneralizedLinearRegressor
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.metrics import get_scorer, mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

RISK = {1: 0.1, 2: 0.1, 3: 0.3, 4: 0.3, 5: 0.9, 6: 0.9}
HOSTILE = ['O\'Neil "x"', "=1+1", "<b>é</b>", "a, b", "a", "missing"]
FAMILIES = ["poisson", "gamma", "tweedie(1.5)", "inverse.gaussian", "normal", "binomial"]


def small_book(n_rows=900, seed=0):
    """X, y and weight with three true groups of makes and a step at age 40."""
    rng = np.random.default_rng(seed)
    make, age = rng.integers(1, 7, n_rows), 20 + 5 * rng.integers(0, 8, n_rows)
    weight = rng.uniform(2, 12, n_rows)
    rate = pd.Series(make).map(RISK).to_numpy() * np.where(age < 40, 2.0, 1.0)
    X = pd.DataFrame({"make": make.astype(str), "age": age, "fuel": rng.choice(["d", "p"], n_rows)})
    return X, rng.poisson(rate * weight) / weight, weight


def draw(family, mean, weight, rng, dispersion=0.5):
    """A response of any family, with these means and weights."""
    if family == "poisson":
        return rng.poisson(mean * weight) / weight
    if family == "binomial":
        return rng.binomial(np.ceil(weight).astype(int), mean / (1 + mean)) / np.ceil(weight)
    if family == "normal":
        return rng.normal(mean, np.sqrt(dispersion / weight))
    if family == "gamma":
        return rng.gamma(weight / dispersion, mean * dispersion / weight)
    if family == "inverse.gaussian":
        return rng.wald(mean, weight / dispersion)
    claims = rng.poisson(2 * weight * np.sqrt(mean) / dispersion)
    return rng.gamma(claims, dispersion * np.sqrt(mean) / 2) / weight


def poisson_glm():
    return GeneralizedLinearRegressor(family="poisson", drop_first=True, gradient_tol=1e-9)


def effects(model, X):
    """Each row's effect of its make, whatever the container."""
    return np.asarray(model.set_params(output="effect").transform(X)["make"])


class GrouperContract:
    """Subclasses define `make`."""

    families = FAMILIES

    def make(self, columns=("make",), **params):
        """A quick, seeded transformer of `columns`."""
        raise NotImplementedError

    def fit(self, X, y, weight, columns=("make",), **params):
        return self.make(list(columns), **params).fit(X, y, sample_weight=weight)

    @pytest.fixture
    def book(self):
        return small_book()

    def test_outputs_agree_and_other_columns_pass_through(self, book):
        X, y, weight = book
        X.index = X.index[::-1] * 2
        model = self.fit(X, y, weight)
        grouping, out = model.groupings_["make"], model.transform(X)
        pd.testing.assert_frame_equal(out.drop(columns="make"), X.drop(columns="make"))
        assert list(out) == list(model.get_feature_names_out()) == list(X)
        assert list(out["make"].cat.categories) == grouping.labels
        codes = model.set_params(output="code").transform(X)["make"]
        assert_array_equal(codes, out["make"].cat.codes)
        assert all(
            make in grouping.groups[code] for make, code in zip(X["make"], codes, strict=True)
        )

        summary = model.summary()
        assert list(summary)[:5] == ["column", "group", "weight", "observed", "relativity"]
        assert_allclose(summary["weight"], np.bincount(codes, weight))
        assert_allclose(summary["observed"] * summary["weight"], np.bincount(codes, weight * y))
        assert_allclose(np.exp(effects(model, X)), summary["relativity"].to_numpy()[codes])

    def test_every_family_orders_the_risks(self, book):
        X, _, weight = book
        for family in self.families:
            y = draw(family, X["make"].astype(int).map(RISK), weight, np.random.default_rng(1))
            effect = effects(self.fit(X, np.asarray(y), weight, family=family), X)
            assert effect[X["make"] == "1"][0] < effect[X["make"] == "6"][0], family

    def test_offset_explains_the_signal_away(self, book):
        X, y, weight = book
        offset = np.log(X["make"].astype(int).map(RISK))
        model = self.make().fit(X, y, sample_weight=weight, offset=offset)
        assert np.ptp(effects(model, X)) < 0.2

    @pytest.mark.parametrize(
        "convert",
        [
            lambda X: X.astype({"make": object, "fuel": object}),
            lambda X: X.astype({"make": "string", "age": "Int64"}),
            lambda X: X.assign(make=pd.Categorical(X["make"], list("9654321"))),
            lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
            lambda X: X.astype({"age": "float32"}),
            lambda X: X.astype({"make": pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))}),
            pl.from_pandas,
            lambda X: pl.from_pandas(X).cast({"make": pl.Categorical}),
            pa.Table.from_pandas,
        ],
    )
    def test_dtype_makes_no_difference(self, book, convert):
        X, y, weight = book
        plain, other = self.fit(X, y, weight), self.fit(convert(X), y, weight)
        assert other.groupings_["make"].labels == plain.groupings_["make"].labels
        assert type(other.transform(convert(X))) is type(convert(X))
        assert_allclose(effects(other, X), effects(plain, convert(X)), atol=1e-6)

    def test_columns_match_by_name(self, book):
        X, y, weight = book
        model = self.fit(X, y, weight)
        pd.testing.assert_frame_equal(model.transform(X[X.columns[::-1]]), model.transform(X))
        with pytest.raises(ValueError, match="Missing from X: 'make'"):
            model.transform(X.drop(columns="make"))
        with pytest.raises(ValueError, match=r"no column 'Make'.*Did you mean 'make'"):
            self.fit(X, y, weight, columns=["Make"])

    @pytest.mark.parametrize("dtype", [int, float])
    def test_numbers_match_the_text_that_spells_them(self, book, dtype):
        X, y, weight = book
        numbers = X.astype({"make": dtype})
        on_text, on_numbers = self.fit(X, y, weight), self.fit(numbers, y, weight, nominal=["make"])
        assert on_text.groupings_["make"].labels == on_numbers.groupings_["make"].labels
        assert_allclose(effects(on_text, numbers), effects(on_numbers, X), atol=1e-6)

    def test_unknown_levels(self, book):
        X, y, weight = book
        model = self.fit(X, y, weight)
        new = X.head(4).assign(make=["1", "new", None, "new"])
        with pytest.warns(UserWarning, match=r"3 rows.*'make'.*'new'") as caught:
            out = model.transform(new)
        summary = model.summary()
        assert len(caught) == 1
        assert set(out["make"][1:]) == {summary["group"][summary["weight"].idxmax()]}
        with pytest.raises(ValueError, match=r"'make'.*'M1'.*known levels are '1'"):
            model.transform(X.sort_values("make").assign(make=lambda X: "M" + X["make"]))
        with pytest.raises(ValueError, match=r"3 rows.*'make'"):
            model.set_params(handle_unknown="error").transform(new)

    def test_every_kind_of_missing_is_one_level(self, book):
        X, y, weight = book
        was_six = (X["make"] == "6").to_numpy()
        X["make"] = X["make"].astype(object)
        X.loc[was_six, "make"] = np.resize(np.array([None, np.nan, pd.NA, pd.NaT]), was_six.sum())
        model = self.fit(X, y, weight, handle_unknown="error")
        assert sum(None in group for group in model.groupings_["make"].groups) == 1
        effect = effects(model, X)
        assert np.ptp(effect[was_six]) == 0
        assert effect[was_six][0] > effect[X["make"] == "1"][0]

    def test_missing_number_joins_any_band(self, book):
        X, y, weight = book
        X["age"] = X["age"].mask(X["age"] == 25)
        model = self.fit(X, y, weight, columns=["age"], output="effect")
        young, missing, old = model.transform(X.head(3).assign(age=[20, np.nan, 55]))["age"]
        assert abs(missing - young) < abs(missing - old) / 3

    @pytest.mark.parametrize("dtype", ["float64", "float32"])
    def test_printed_edges_are_the_edges_applied(self, book, dtype):
        X, y, weight = book
        X["age"] = (X["age"] / 50 - 0.1).round(1).astype(dtype)
        model = self.fit(X, y, weight, columns=["age"])
        edges = model.groupings_["age"].edges
        assert 0.65 in edges
        ages = np.concatenate([edges, np.nextafter(edges, -np.inf), [-1e30, 1e30]])
        labels = model.transform(X.head(len(ages)).assign(age=ages))["age"]
        for age, label in zip(ages, labels, strict=True):
            lower, upper = map(float, label[1:-1].split(", "))
            assert lower <= age < upper
        assert model.transform(X.astype({"age": "float32"})).equals(model.transform(X))

    def test_infinite_value_is_refused(self, book):
        X, y, weight = book
        X["age"] = X["age"].astype(float).mask(X.index == 7, np.inf)
        with pytest.raises(ValueError, match=r"'age' is infinite in 1 row \(at position 7\)"):
            self.fit(X, y, weight, columns=["age"])

    def test_levels_without_claims_or_weight(self, book):
        X, y, weight = book
        y[X["make"] == "1"], weight[X["make"] == "4"] = 0, 0
        model = self.fit(X, y, weight, handle_unknown="error")
        assert model.summary()["relativity"].between(1e-4, 1e4).all()
        assert (model.summary()["weight"] > 0).all()
        assert model.transform(X)["make"].value_counts().min() > 0

    def test_rows_without_weight_have_no_effect(self, book):
        X, y, weight = book
        padded = pd.concat([X, X.head(3).assign(age=[1, 33, 99])], ignore_index=True)
        with pytest.warns(UserWarning, match=r"1 row \(at position 902\).*without exposure"):
            model = self.fit(padded, [*y, np.nan, -5, np.inf], [*weight, 0, 0, 0])
        pd.testing.assert_frame_equal(model.summary(), self.fit(X, y, weight).summary())

    @pytest.mark.parametrize(
        ("bad_y", "bad_weight", "cause"),
        [
            (np.nan, 1, "y is NaN or infinite"),
            (np.inf, 1, "y is NaN or infinite"),
            (-1, 1, "y must be zero or positive"),
            (0, -1, "sample_weight is negative"),
            (0, np.nan, "sample_weight is NaN"),
        ],
    )
    def test_bad_response_names_the_rows(self, book, bad_y, bad_weight, cause):
        X, y, weight = book
        y[[3, 8]], weight[[3, 8]] = bad_y, bad_weight
        with pytest.raises(ValueError, match=rf"{cause}.* 2 rows \(at positions 3, 8\)"):
            self.fit(X, y, weight)

    def test_no_claims_at_all(self, book):
        X, y, weight = book
        with pytest.raises(ValueError, match=r"no claims.*900 rows"):
            self.fit(X, 0 * y, weight)

    def test_fractional_counts_without_weights_warn(self, book):
        X, y, _ = book
        with pytest.warns(UserWarning, match="no sample_weight arrived.*enable_metadata_routing"):
            self.fit(X, y, None)

    def test_one_level(self, book):
        X, y, weight = book
        model = self.fit(X.assign(make="1"), y, weight)
        assert model.transform(X.assign(make="1"))["make"].nunique() == 1
        assert model.summary()["relativity"].tolist() == [1]

    def test_identical_and_nested_factors(self, book):
        X, y, weight = book
        X = X.assign(twin=X["make"], parent=X["make"] > "3")
        with warnings.catch_warnings(action="error"):
            assert np.isfinite(effects(self.fit(X, y, weight), X)).all()

    def test_id_column_is_refused(self, book):
        X, y, weight = book
        with pytest.raises(ValueError, match=r"'policy' looks like an id.*500.*adjust_for"):
            self.fit(X.assign(policy=X.index.map("P{}".format)), y, weight)

    def test_hostile_names_keep_distinct_labels(self, book):
        X, y, weight = book
        X["make"] = X["make"].map(dict(zip("123456", HOSTILE, strict=True))).mask(X.index < 60)
        grouping = self.fit(X, y, weight).groupings_["make"]
        assert len(set(grouping.labels)) == grouping.n_groups > 1
        assert {*HOSTILE, None} <= {level for group in grouping.groups for level in group}

    def test_min_weight_counts_exposure(self, book):
        X, y, weight = book
        floor = 0.4 * weight.sum()
        assert self.fit(X, y, weight, min_weight=floor).summary()["weight"].min() >= floor
        with pytest.raises(ValueError, match="exceeds the total weight"):
            self.fit(X, y, weight, min_weight=3 * floor)

    def test_arrays_give_codes(self, book):
        X, y, weight = book
        array = X.to_numpy()
        model = self.fit(array, y, weight, columns=[0])
        out = model.transform(array)
        assert_array_equal(out[:, 0], self.fit(X, y, weight).transform(X)["make"].cat.codes)
        assert_array_equal(out[:, 1:], array[:, 1:])
        assert model.groupings_[0] is model.groupings_["x0"]

    def test_clone_and_pickle(self, book):
        X, y, weight = book
        model = self.fit(X, y, weight)
        assert pickle.loads(pickle.dumps(model)).transform(X).equals(model.transform(X))
        with pytest.raises(NotFittedError):
            clone(model).transform(X)
        assert clone(model).fit(X, y, sample_weight=weight).summary().equals(model.summary())

    @pytest.mark.usefixtures("routing")
    def test_weights_reach_a_column_transformer(self, book):
        X, y, weight = book
        both = ColumnTransformer([("group", self.make(), ["make", "age", "fuel"])])
        out = both.set_output(transform="pandas").fit_transform(X, y, sample_weight=weight)
        assert out["group__make"].dtype == "category"
        assert both["group"].summary()["weight"].sum() == pytest.approx(weight.sum())

    @pytest.mark.usefixtures("routing")
    @pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
    def test_weights_reach_each_step_and_the_scorer(self, book, convert):
        X, y, weight = book
        X = X.drop(columns="fuel")
        step = self.make().set_output(transform="pandas")
        pipeline = make_pipeline(step, poisson_glm().set_fit_request(sample_weight=True))
        scorer = get_scorer("neg_mean_poisson_deviance").set_score_request(sample_weight=True)
        grid = {f"{pipeline.steps[0][0]}__min_weight": [None, 10]}
        search = GridSearchCV(pipeline, grid, scoring=scorer, cv=KFold(2), n_jobs=2, refit=False)
        search.fit(convert(X), y, sample_weight=weight)

        test, train = slice(450), slice(450, None)
        grouper = self.fit(X[train], y[train], weight[train])
        glm = poisson_glm().fit(grouper.transform(X[train]), y[train], weight[train])
        rate = glm.predict(grouper.transform(X[test]))
        expected = mean_poisson_deviance(y[test], rate, sample_weight=weight[test])
        assert search.cv_results_["split0_test_score"][0] == pytest.approx(-expected, rel=1e-6)
