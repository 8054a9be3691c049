import numpy as np
import pandas as pd
import pytest
import spectral_gp as sg
from scipy import stats


@pytest.fixture(scope="module")
def days():
    rng = np.random.default_rng(0)
    temp = rng.normal(size=130)
    load = 50 + 3 * temp + np.sin(np.arange(130) / 6) + 0.3 * rng.normal(size=130)
    return pd.DataFrame({"day": pd.date_range("2024-01-01", periods=130), "load": load, "temp": temp})


@pytest.fixture(scope="module")
def model(days):
    return sg.fit(days[:91], x="day", y="load", covariates="temp", model="matern32")


def test_totals_are_labelled_and_give_their_own_quantiles(model, days):
    months = model.predict(days[91:], sum=True, per="month", above=1500)
    frame = months.to_frame(quantiles=[0.975])
    assert list(frame["day"]) == [pd.Timestamp("2024-04-01"), pd.Timestamp("2024-05-01")]
    assert list(frame["count"]) == [30, 9]
    assert months.mean[0] == pytest.approx(model.predict(days[91:121]).mean.sum())
    normal = stats.norm(months.mean, months.sd_obs)
    np.testing.assert_allclose(frame["q0.975"], normal.ppf(0.975))
    np.testing.assert_allclose(frame["above1500"], normal.sf(1500), atol=1e-12)


def test_rows_have_their_tails(model, days):
    rows = model.score(days[91:], rows=True)
    assert list(rows.columns) == ["day", "y", "mean", "sd_obs", "tail"]
    np.testing.assert_allclose(rows["tail"], 2 * stats.norm.sf(abs(rows["y"] - rows["mean"]) / rows["sd_obs"]))
    assert len(model.score(rows=True)) == 91


def test_draws_of_observations_have_the_noise(model, days):
    draws = model.sample(days[40:41], 4000, observations=True)
    assert draws.std() == pytest.approx(model.predict(days[40:41]).sd_obs[0], rel=0.05)


def test_the_report_has_intervals_and_shares(model):
    low, high = model.report["intervals"]["noise_sd"]
    assert low < 0.3 < high
    assert model.report["importance"]["temp"] > 0.8


def test_a_forecast_takes_its_covariates_from_the_future(model, days):
    options = {"x": "day", "y": "load", "covariates": "temp", "model": "matern32"}
    forecast = sg.forecast(days[:91], future=days[91:].drop(columns="load"), **options)
    np.testing.assert_allclose(forecast["mean"], model.predict(days[91:]).mean)
    assert len(sg.forecast(days[:91], future=days[91:].set_index("day"), ahead=7, average=True, **options)) == 1
    with pytest.raises(ValueError, match="future="):
        sg.forecast(days[:91], ahead=3, **options)


def test_quantiles_take_the_errors_of_the_queries():
    x = np.arange(30.0)
    model = sg.fit(x, np.sin(x / 3) + 0.1 * np.sin(7.7 * x * x), sigma=np.full(30, 0.1), model="matern52")
    plain, doubtful = model.predict(x[:2]), model.predict(x[:2], sigma=[1.0, 2.0])
    spread = np.hypot(plain.sd_obs, [1.0, 2.0])
    np.testing.assert_allclose(doubtful.quantiles(0.9), stats.norm(plain.mean, spread).ppf(0.9))


def test_bounds_angles_and_limits(days):
    x = np.arange(60.0)
    share = sg.fit(x, 100 / (1 + np.exp(4 - x / 8 + 0.05 * np.sin(x * x))), bounds=(0, 100))
    assert 99 < share.predict(ahead=60).quantiles(0.99)[-1] <= 100
    angle = sg.fit(x, (350 + 20 * np.sin(x / 5)) % 360, wraps=360)
    assert angle.predict([7.85]).mean[0] == pytest.approx(10, abs=1)
    text = days.assign(load=[f"{own:.2f}" if own > 48 else "<48" for own in days["load"]])
    assert sg.fit(text, x="day", y="load", model="matern32").report["censored"] == (days["load"] <= 48).sum()
