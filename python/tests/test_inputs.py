"""What the caller gives is paired, masked and kept as they meant it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import spectral_gp as sg
from numpy.testing import assert_allclose, assert_array_equal


@pytest.mark.parametrize("kind", [np.array, list, pd.Series, pl.Series, lambda x: pd.DataFrame({"x": x})])
def test_quantiles_are_those_of_the_queries_as_they_were(wave, kind):
    model = sg.fit(*wave, model="rbf")
    at = kind([1.0, 2.0])
    prediction = model.predict(at)
    getattr(at, "iloc", at)[0] = 15.0
    assert_allclose(prediction.quantiles(0.5), prediction.mean)
    assert prediction.to_frame()["x"][0] == 1.0


def test_a_posterior_keeps_its_queries_and_a_changed_file_is_noticed(wave, tmp_path):
    at = np.array([1.0, 2.0])
    prediction = sg.GP(sg.kernels.RBF()).condition(*wave).predict(at)
    at[0] = 15.0
    assert_allclose(prediction.quantiles(0.5), prediction.mean)

    (tmp_path / "at.csv").write_text("x\n1\n")
    prediction = sg.fit(*wave, model="rbf").predict(tmp_path / "at.csv")
    (tmp_path / "at.csv").write_text("x\n15\n")
    with pytest.raises(sg.DataError, match="has changed"):
        prediction.quantiles(0.5)


def test_series_are_paired_by_their_indexes(wave):
    x, y = map(pd.Series, wave)
    shuffled = y.sample(frac=1, random_state=0)
    expected = sg.fit(*wave, model="rbf").report.parameters
    assert sg.fit(x, shuffled, model="rbf").report.parameters == expected
    assert sg.fit({"x": x, "y": shuffled}, model="rbf").report.parameters == expected
    gp = sg.GP(sg.kernels.RBF())
    assert gp.condition(x, shuffled).log_marginal_likelihood == gp.condition(*wave).log_marginal_likelihood
    with pytest.raises(sg.DataError, match="different indexes"):
        sg.fit(x[1:], y[:-1])


def test_masked_values_are_missing(wave):
    x, y = wave
    mask = np.arange(len(x)) % 10 == 0
    days = np.datetime64("2020-01-01") + np.arange(len(x))
    groups = np.ma.array(np.ones(len(x), int), mask=mask)
    for arguments, more in [
        ((x, np.ma.array(y, mask=mask)), {}),
        ((np.ma.array(days, mask=mask), y), {}),
        ((np.ma.array(np.c_[x, y], mask=np.c_[mask, mask]), y), {}),
        ((x, y), {"covariates": np.ma.array(np.where(x > 9, "a", "b"), mask=mask)}),
        ((x, y), {"by": groups}),
    ]:
        with pytest.warns(sg.SpectralWarning, match="12 rows with a missing value"):
            sg.fit(*arguments, model="rbf", **more)
    with pytest.raises(sg.DataError, match="masked"):
        sg.SpectralRegressor().fit(x[:, None], np.ma.array(y, mask=mask))
    with pytest.raises(sg.DataError, match="NaN"):
        sg.GP(sg.kernels.RBF()).condition(x, np.ma.array(y, mask=mask))


def test_times_that_arrow_holds_keep_their_zone():
    times = pd.date_range("2021-03-10", periods=200, freq="h", tz="America/New_York")
    rows = pd.DataFrame({"t": times, "y": np.sin(times.hour * np.pi / 12) + 0.1 * np.cos(np.arange(200.0) ** 2)})
    backed = rows.astype({"t": "timestamp[us, tz=America/New_York][pyarrow]"})
    for clock in ("local", "utc"):
        expected, found = (sg.forecast(own, ahead=3, clock=clock) for own in (rows, backed))
        pd.testing.assert_frame_equal(found, expected)


def test_a_complex_density_is_refused(wave):
    gp = sg.GP(sg.Density(lambda w: np.exp(-((w - 2) ** 2)), stationary=True))
    for call in (lambda: gp.condition(*wave), lambda: gp.sample(wave[0]), lambda: gp.covariance([0.0, 1.0])):
        with pytest.raises(sg.DataError, match="complex"):
            call()


def test_on_the_sphere_a_constant_longitude_is_kept():
    latitude = np.linspace(-60, 60, 40)
    X = np.c_[np.full(40, 10.0), latitude]
    estimator = sg.SpectralRegressor(sphere=True).fit(X, np.sin(latitude / 15) + 0.05 * np.cos(latitude**2))
    mean, sd = estimator.predict([[10.0, 20.0], [130.0, 20.0]], return_std=True)
    assert abs(mean[0] - np.sin(20 / 15)) < 0.1 and sd[1] > 3 * sd[0]


def test_an_input_named_like_an_answer_keeps_its_column(wave):
    rows = pd.DataFrame({"mean": wave[0], "y": wave[1]})
    model = sg.fit(rows, x="mean", y="y", model="rbf")
    answers = model.predict(rows).to_frame()
    assert_array_equal(answers["mean (input)"], wave[0])
    assert_array_equal(model.predict(answers).mean, answers["mean"])


def test_frames_take_time_and_wide_and_pooled_series_draw_a_warning(shops):
    one = shops[shops.shop == 7]
    expected = sg.forecast(one.assign(month=one.month - pd.offsets.MonthBegin()), x="month", y="sales", ahead=2)
    parts = pd.DataFrame({"year": one.month.dt.year, "month": one.month.dt.month, "sales": one.sales})
    assert_allclose(sg.forecast(parts, time=["year", "month"], y="sales", ahead=2)["mean"], expected["mean"])
    wide = parts.pivot(index="year", columns="month", values="sales")
    assert_allclose(sg.forecast(wide, wide=True, ahead=2)["mean"], expected["mean"])
    assert sg.fit(parts, time="year,month", y="sales").score(parts)["n"] == 48
    with pytest.warns(sg.SpectralWarning, match='by="shop"'):
        sg.fit(shops, x="month", y="sales", model="rbf")


def steps_ahead(path, **options):
    return sg.forecast(path, ahead=1, model="rbf", **options).iloc[0, 0]


@pytest.mark.parametrize(
    "frequency", ["M", "Q", "Q-MAR", "Y", pd.offsets.YearEnd(month=6), "W", "W-WED", "D", "h", "min"]
)
def test_periods_in_parquet_stand_for_their_starts(tmp_path, frequency):
    periods = pd.period_range("1965-02-03", periods=31, freq=frequency)
    pd.DataFrame({"y": np.sin(np.arange(30.0))}, index=periods[:30]).to_parquet(tmp_path / "d.parquet")
    assert steps_ahead(tmp_path / "d.parquet") == periods[30].start_time


def test_parquet_of_other_writers_and_types_reads_as_the_frame_does(tmp_path):
    import decimal

    import pyarrow as pa
    import pyarrow.parquet as pq

    times = pd.date_range("2021-03-10", periods=200, freq="h", tz="America/New_York")
    y = np.round(np.sin(times.hour.to_numpy() * np.pi / 12) + 0.1 * np.cos(np.arange(200.0) ** 2), 4)
    options = dict(model="rbf", clock="local")
    expected = sg.fit(pd.DataFrame({"t": times, "y": y}), **options).report.parameters
    pl.DataFrame({"t": times, "y": y}).write_parquet(tmp_path / "polars.parquet")
    decimals = [decimal.Decimal(str(value)) for value in y]
    for name, kind in [("128", pa.decimal128(38, 30)), ("256", pa.decimal256(76, 70))]:
        pq.write_table(pa.table({"t": times, "y": pa.array(decimals, kind)}), tmp_path / f"{name}.parquet")
    for name in ("polars", "128", "256"):
        assert sg.fit(tmp_path / f"{name}.parquet", **options).report.parameters == pytest.approx(expected)
    pq.write_table(pa.table({"d": times.date, "h": times.time, "y": y}), tmp_path / "parts.parquet")
    assert sg.fit(tmp_path / "parts.parquet", time="d,h", **options).report.parameters == pytest.approx(expected)


def test_a_parquet_file_may_compress_very_well(tmp_path):
    import pyarrow as pa
    import pyarrow.parquet as pq

    x = np.arange(400_000)
    columns = {"x": x, "y": x // 1000 % 7} | {f"flag{number}": np.zeros(len(x), np.int8) for number in range(30)}
    settings = dict(compression="zstd", use_dictionary=False, column_encoding="DELTA_BINARY_PACKED")
    pq.write_table(pa.table(columns), tmp_path / "d.parquet", **settings)
    assert (tmp_path / "d.parquet").stat().st_size < 100_000
    assert sg.fit(tmp_path / "d.parquet", x="x", y="y", model="matern12").report.n == len(x)
