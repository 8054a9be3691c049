import os

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import spectral_gp as sg
import spectral_gp.dask
from distributed import Client
from numpy.testing import assert_allclose

CUTS = [0, 0, 7, 9000, 9000, 9001, 25_000, 30_000]


@pytest.fixture(scope="module", autouse=True)
def client():
    with Client(n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address=None) as client:
        yield client


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(1000, 1040, CUTS[-1]))
    u = rng.uniform(size=len(t))
    y = 50 + np.sin(t) + 0.3 * rng.normal(size=len(t))
    return pd.DataFrame({"t": t, "u": u, "y": y, "z": y - np.sin(t) + np.sin(t / 4) * np.cos(5 * u)})


@pytest.fixture(scope="module")
def frame(rows, tmp_path_factory):
    folder = tmp_path_factory.mktemp("parquet")
    for part, (first, last) in enumerate(zip(CUTS, CUTS[1:], strict=False)):
        rows[first:last].to_parquet(folder / f"part.{part}.parquet")
    return dd.read_parquet(folder)


def assert_same(model, expected, at, tolerance):
    assert_allclose(list(model.report.parameters.values()), list(expected.report.parameters.values()), rtol=tolerance)
    for name in ("mean", "sd", "sd_obs"):
        assert_allclose(model.predict(at).columns[name], expected.predict(at).columns[name], rtol=0, atol=tolerance)


@pytest.mark.parametrize(("x", "y", "model"), [("t", "y", "matern32"), ("t", "y", "auto"), (["t", "u"], "z", "rbf")])
def test_empty_and_uneven_partitions_give_the_fit_of_one_machine(rows, frame, x, y, model):
    fitted = sg.dask.fit(frame, x=x, y=y, model=model)
    assert_same(fitted, sg.fit(rows, x=x, y=y, model=model, without_rows=True), rows[::300], 1e-6)
    # With its rows, the default has more kinds of model to choose from.
    if model != "auto":
        with_rows = sg.fit(rows, x=x, y=y, model=model)
        assert_allclose(fitted.predict(rows[::300]).mean, with_rows.predict(rows[::300]).mean, atol=0.02)


def test_held_parameters_give_the_posterior_of_the_rows_themselves(rows, frame):
    options = dict(x="t", y="y", model="matern52", set={"variance": 1, "lengthscale": 3, "noise_sd": 0.3})
    assert_same(
        sg.dask.fit(frame, tolerance=1e-10, **options), sg.fit(rows, solver="state-space", **options), rows[::300], 1e-6
    )


def test_a_worker_that_is_lost_while_summarising_changes_nothing(rows, frame, tmp_path):
    last = rows.t.max()

    def fragile(partition):
        if partition.t.max() == last:
            with open(tmp_path / "visits", "a") as visits:
                visits.write(".")
            if (tmp_path / "visits").read_text() == "..":
                os._exit(1)
        return partition

    fitted = sg.dask.fit(
        frame[["t", "y"]].map_partitions(fragile, meta=frame._meta[["t", "y"]]), x="t", y="y", model="rbf"
    )
    assert (tmp_path / "visits").read_text() == "..."
    assert_same(fitted, sg.fit(rows, x="t", y="y", model="rbf", without_rows=True), rows[::300], 1e-6)


def test_predictions_keep_the_partitions_and_dates_are_inputs(rows):
    dated = rows.assign(t=pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(rows.t, "D"))[["t", "y"]]
    frame = dd.from_pandas(dated, npartitions=3)
    model = sg.dask.fit(frame, x="t", y="y", model="rbf")
    assert_same(model, sg.fit(dated, model="rbf", without_rows=True), dated[::300], 1e-6)
    result = sg.dask.predict(model, frame, quantiles=[0.9])
    assert result.divisions == frame.divisions
    pd.testing.assert_frame_equal(result.compute(), model.predict(dated).to_frame([0.9]))


def test_series_that_span_partitions_are_forecast_whole(shops):
    options = dict(x="month", y="sales", by="shop", ahead=3)
    result = sg.dask.forecast(
        dd.from_pandas(shops.sample(frac=1, random_state=0), npartitions=5, sort=False), **options
    )
    expected = sg.forecast(shops, **options)
    pd.testing.assert_frame_equal(
        *(own.sort_values(["shop", "month"]).reset_index(drop=True) for own in (result.compute(), expected))
    )


def test_what_a_summary_cannot_do_is_refused(frame):
    with pytest.raises(sg.DataError, match="must be auto, rbf or a Matérn"):
        sg.dask.fit(frame, x="t", y="y", model="gsm")
    with pytest.raises(sg.UsageError, match="no column 'w'"):
        sg.dask.fit(frame, x="t", y="w")


def test_missing_codes_are_judged_by_all_partitions_together(rows):
    spoiled = rows[["t", "y"]].copy()
    spoiled.loc[:9999, "y"] = np.float32(-99.99)
    frame = dd.from_pandas(spoiled, npartitions=6)
    with pytest.warns(sg.SpectralWarning, match="10000 rows with -99.99 in 'y'"):
        model = sg.dask.fit(frame, x="t", y="y", model="rbf")
    expected = sg.fit(rows[10_000:], x="t", y="y", model="rbf", without_rows=True)
    assert_allclose(model.predict([1030.0]).mean, expected.predict([1030.0]).mean, rtol=1e-6)
    assert sg.dask.fit(frame, x="t", y="y", model="rbf", missing="none").report.n == len(rows)


def test_the_input_may_be_the_index(rows):
    model = sg.fit(rows[::100], x="t", y="y", model="rbf")
    found = sg.dask.predict(model, dd.from_pandas(rows[::50].set_index("t"), npartitions=3)).compute()
    assert_allclose(found["mean"], model.predict(rows[::50]).mean)


@pytest.mark.parametrize(
    "x",
    [
        np.arange(98, 128, dtype=np.int8),
        np.cumsum(np.random.default_rng(1).integers(1, 40, 31)),
        np.arange(30, dtype=np.float32) / 3,
        [100 * (2015 + month // 12) + month % 12 + 1 for month in range(30)],
        pd.date_range("2020-01-01", periods=30, freq="D", unit="s", tz="Europe/Oslo"),
    ],
)
def test_forecasts_keep_their_steps_beside_empty_partitions(x):
    one = pd.DataFrame({"x": x, "y": np.sin(np.arange(len(x)) ** 2)})
    rows = pd.concat([one.assign(g=1), one.assign(g=2, y=np.nan), one.assign(g=3)], ignore_index=True)
    options = dict(x="x", y="y", by="g", ahead=3, model="rbf")
    frame = dd.from_pandas(rows, npartitions=9)
    found = sg.dask.forecast(frame[frame.g < 3], **options).compute()
    pd.testing.assert_frame_equal(found.reset_index(drop=True), sg.forecast(one.assign(g=1), **options))
