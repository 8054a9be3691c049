import io
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import spectral_gp as sg
from numpy.testing import assert_allclose, assert_array_equal


def read(text):
    return pd.read_csv(io.StringIO(text), engine="pyarrow")


def test_python_and_the_command_give_the_same_numbers_and_open_each_others_files(shops, spectral, tmp_path):
    shops.to_csv(tmp_path / "shops.csv", index=False)
    report = spectral("fit", "shops.csv", "--x", "month", "--y", "sales", "--by", "shop", "-o", "theirs.json", "--json")
    theirs = read(spectral("predict", "theirs.json", "--ahead", 3, "--quantiles", 0.1))
    model = sg.fit(shops, x="month", y="sales", by="shop")
    assert model.report == json.loads(report)
    model.save(tmp_path / "ours.json")
    assert (tmp_path / "ours.json").read_bytes() == (tmp_path / "theirs.json").read_bytes()
    for own in (model, sg.load(tmp_path / "theirs.json"), pickle.loads(pickle.dumps(model))):
        ours = own.predict(ahead=3).to_frame([0.1])
        assert_array_equal(ours.iloc[:, 2:], theirs.iloc[:, 2:])
        assert list(ours.month) == list(pd.to_datetime(theirs.month))
    assert_array_equal(
        model.sample(ahead=2, draws=3, seed=4),
        read(spectral("sample", "ours.json", "--ahead", 2, "--draws", 3, "--seed", 4)).iloc[:, 2:],
    )
    assert model.score(shops) == json.loads(spectral("score", "ours.json", "shops.csv", "--json"))
    expected = spectral(
        "backtest", "shops.csv", "--where", "shop=3", "--x", "month", "--y", "sales", "--ahead", 4, "--json"
    )
    with pytest.warns(sg.SpectralWarning, match="48 rows left out by where"):
        assert sg.backtest(shops, x="month", y="sales", where={"shop": 3}, ahead=4) == json.loads(expected)
    spectral("fit", "--nonsense", status=2)


def test_files_of_format_1_predict_as_they_did(root):
    folder = root / "crates/spectral-auto/tests/fixtures/v1"
    expected = json.loads((folder / "expected.json").read_text())
    assert len(expected) > 10
    for name, own in expected.items():
        model = sg.load(folder / f"{name}.json")
        found = model.predict(np.repeat([[2.5], [17.25], [39.0]], len(model.report.x), axis=1))
        assert_allclose(np.r_[found.mean, found.sd, found.sd_obs], own, rtol=1e-7, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("kind", [np.int16, np.uint64, np.float32, ">f8", np.longdouble, object])
def test_arrays_of_any_type_and_layout_give_one_model(kind):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 50, (40, 2))
    y = np.sin(x[:, 0] / 9) + x[:, 1] / 50 + 0.1 * rng.normal(size=40)
    expected = sg.fit(x.astype(float), y, model="rbf").predict(x.astype(float)).mean
    odd = np.asfortranarray(np.repeat(x, 2, axis=0).astype(kind))[::2]
    odd.flags.writeable = False
    assert_array_equal(sg.fit(odd, list(y), model="rbf").predict(odd).mean, expected)


def test_results_keep_the_index_and_a_missing_query_keeps_its_place(wave):
    frame = pd.DataFrame({"t": wave[0], "v": pd.array(wave[1], dtype="Float64")})
    frame.loc[5, "v"] = pd.NA
    with pytest.warns(sg.SpectralWarning, match="1 row with a missing value skipped, the first on row 5") as caught:
        model = sg.fit(frame, x="t", y="v", model="rbf")
    assert caught[0].filename == __file__
    queries = pd.DataFrame({"other": 0, "t": [9.0, np.nan, 2.0]}, index=["c", "a", "b"])
    with pytest.warns(sg.SpectralWarning):
        result = model.predict(queries).to_frame([0.5])
    assert list(result.index) == ["c", "a", "b"]
    assert list(result.columns) == ["t", "mean", "sd", "sd_obs", "q0.5"]
    assert_allclose(result["mean"], [np.sin(9), np.nan, np.sin(2)], atol=0.15)
    own = model.predict(np.array([9.0, 2.0]))
    assert_allclose(own.quantiles([0.5, 0.975]), np.c_[own.mean, own.mean + 1.959964 * own.sd_obs], atol=1e-6)


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.from_pandas])
@pytest.mark.parametrize(("step", "clock"), [("h", "utc"), ("D", "local")])
def test_a_forecast_keeps_its_time_zone_across_a_change_of_the_clock(convert, step, clock):
    times = pd.date_range(end="2024-03-31 00:00", periods=72, freq=step, tz="Europe/Oslo", unit="us")
    frame = convert(pd.DataFrame({"t": times, "y": np.random.default_rng(0).normal(size=72).cumsum()}))
    result = sg.forecast(frame, ahead=4, clock=clock)
    assert type(result) is type(frame)
    assert result["t"].dtype == frame["t"].dtype
    assert list(result["t"]) == list(pd.date_range(times[-1], periods=5, freq=step)[1:])


def test_frames_series_text_dates_and_files_agree(shops, tmp_path):
    one = shops[shops.shop == 3][["month", "sales"]]
    one.to_csv(tmp_path / "one.csv", index=False)
    expected = sg.forecast(one, ahead=2)
    assert list(expected.month) == list(pd.to_datetime(["2023-01-31", "2023-02-28"]))
    polars = pl.from_pandas(one).with_columns(pl.col("month").dt.date())
    for rows in (one.set_index("month").sales, one.astype({"month": str}), polars, tmp_path / "one.csv"):
        assert_array_equal(sg.forecast(rows, ahead=2)["mean"], expected["mean"])
    assert sg.forecast(polars, ahead=2)["month"].dtype == pl.Date
    assert_array_equal(sg.forecast(one.month.to_numpy(), one.sales.to_numpy(), ahead=2)["mean"], expected["mean"])


def test_groups_keep_their_values_and_one_that_fails_is_named(shops):
    rows = pd.concat([shops, shops.iloc[:1].assign(shop=9)])
    with pytest.warns(sg.SpectralWarning, match="shop=9: too little data"):
        model = sg.fit(rows, x="month", y="sales", by="shop")
    assert model.groups == [(7,), (3,)]
    assert list(model.predict(ahead=1).to_frame().shop) == [7, 3]
    mixed = shops.sample(10, random_state=0)
    assert_allclose(model.predict(mixed).to_frame()["mean"], mixed.sales, atol=4)
    assert_allclose(model[3].predict(ahead=1).mean, model.predict(ahead=1).mean[1:])


def test_covariates_labels_and_updates(wave):
    x, y = wave
    kind = np.where(np.arange(len(x)) % 3 == 0, "wet", "dry")
    frame = pd.DataFrame({"x": x, "kind": pd.Categorical(kind), "y": y + 2 * (kind == "wet")})
    model = sg.fit(frame[:100], x="x", y="y", covariates="kind", model="rbf")
    assert model.report.effects[0]["name"] == "kind=wet"
    assert model.report.effects[0]["value"] == pytest.approx(2, abs=0.15)
    assert model.update(frame[100:]).report.n == 120
    assert_array_equal(model.predict(x, covariates=kind).mean, model.predict(frame).mean)
    classes = sg.fit(x, np.where(y > 0, "up", "down"), model="rbf")
    assert classes.report.classes == ["down", "up"]
    assert list(classes.predict([1.6, 4.7]).mean.round()) == [1, 0]


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda x, y: sg.fit(x, y[1:]), sg.DataError, "x has 120 rows, y has 119"),
        (lambda x, y: sg.fit(x, np.where(x > 5, np.inf, y)), sg.DataError, r"row \d+.*not finite"),
        (lambda x, y: sg.fit(x, y + 0j), sg.DataError, "real numbers"),
        (lambda x, y: sg.fit([], []), sg.DataError, "no rows"),
        (lambda x, y: sg.fit(x, y, model="best"), sg.UsageError, "matern32"),
        (lambda x, y: sg.fit(x, y, modle="rbf"), TypeError, "no option 'modle'"),
        (lambda x, y: sg.fit({"a": x, "b": y}, x="a", y="c"), sg.UsageError, "no column 'c'"),
        (lambda x, y: sg.fit(x, y, model="rbf").predict(np.array([np.nan])), sg.DataError, "index 0"),
        (lambda x, y: sg.fit(x, y, model="rbf").predict(np.ones((3, 2))), sg.DataError, "x has 2 columns"),
        (lambda x, y: sg.load("absent.json"), FileNotFoundError, "absent.json"),
        (lambda x, y: sg.load(__file__), sg.DataError, "not a spectral model file"),
    ],
)
def test_errors_name_their_cause(wave, call, error, words):
    with pytest.raises(error, match=words):
        call(*wave)


def test_a_model_shows_itself_and_names_stay_text(shops):
    model = sg.fit(shops[shops.shop == 3].rename(columns={"sales": "<b>$a_$"}), x="month", y="<b>$a_$")
    assert "Cycle 1" in repr(model)
    assert "&lt;b&gt;" in model._repr_html_() and "<b>" not in model._repr_html_()
    for figure, panels in ((model.plot("fit"), 1), (model.plot(ahead=6), 1), (model.plot(["fit", "spectrum"]), 3)):
        figure.savefig(io.BytesIO(), format="png")
        assert len(figure.axes) == panels


def test_a_model_without_its_rows_predicts_and_says_what_it_cannot_do(spectral, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 30, 4000)
    y = np.sin(x) + 0.3 * rng.normal(size=len(x))
    pd.DataFrame({"x": x, "y": y}).to_csv(tmp_path / "rows.csv", index=False)
    spectral("fit", "rows.csv", "--model", "rbf", "--without-rows", "-o", "model.json")
    assert not {"x", "y"} & set(json.loads((tmp_path / "model.json").read_text()))
    model = sg.load(tmp_path / "model.json")
    at = np.linspace(-3, 33, 50)
    assert_allclose(model.predict(at).mean, sg.fit(x, y, model="rbf").predict(at).mean, atol=1e-3)
    assert len(model.plot("fit").axes) == 1
    for call in (model.score, lambda: model.predict(ahead=1)):
        with pytest.raises(sg.DataError, match="a summary and no rows"):
            call()
