import pickle

import numpy as np
import pandas as pd
import pytest
import spectral_gp as sg
from numpy.testing import assert_allclose
from spectral_gp import SpectralRegressor


@pytest.fixture(scope="module")
def sensors():
    rng = np.random.default_rng(0)
    walk = rng.normal(size=100).cumsum()
    frame = pd.DataFrame({"t": np.arange(100), "b": walk, "a": -20 * walk})
    frame[["b", "a"]] += rng.normal(size=(100, 2)) * [0.1, 2]
    return frame.assign(a=frame.a.where(frame.t < 70)), -20 * walk


def test_wide_long_and_arrays_give_one_model(sensors):
    frame, truth = sensors
    model = sg.fit(frame, x="t", y=["b", "a"])
    assert model.outputs == ["b", "a"]
    filled = model["a"].predict(frame.t).mean
    assert np.abs(filled - truth).max() < 12
    long = frame.melt("t", var_name="sensor").dropna()
    other = sg.fit(long, x="t", y="value", outputs="sensor")
    assert_allclose(other.predict(pd.DataFrame({"t": frame.t, "sensor": "a"})).mean, filled, atol=1e-6)
    assert_allclose(other.predict([80, 80], outputs=["a", "b"]).mean[0], filled[80], atol=1e-6)
    arrays = sg.fit(frame.t.to_numpy(), frame[["a", "b"]].to_numpy())
    assert_allclose(pickle.loads(pickle.dumps(arrays)).predict(np.arange(100)).mean[:100], filled, atol=1e-6)

    assert list(model.predict(frame[["t"]][:2]).to_frame()["output"]) == ["b", "b", "a", "a"]
    assert set(model.score(frame)["outputs"]) == {"a", "b"}
    assert model.update(pd.DataFrame({"t": [100], "a": [0.0], "b": [0.0]})).report["n"] == 172
    assert len(sg.forecast(frame, x="t", y=["a", "b"], ahead=3)) == 6
    assert model.coherences()["b and a"][1][0] > 0.95


def test_the_regressor_takes_several_columns(sensors):
    frame = sensors[0].dropna()
    x, y = frame[["t"]].to_numpy(), frame[["b", "a"]].to_numpy()
    regressor = SpectralRegressor().fit(x, y)
    mean, sd = regressor.predict(x, return_std=True)
    assert mean.shape == sd.shape == y.shape
    assert regressor.score(x, y) > 0.99
    assert_allclose(np.diagonal(regressor.predict(x, return_cov=True)[1]).T, sd**2, rtol=1e-6)
    assert_allclose(regressor.sample_y(x, 2000).std(axis=2), sd, rtol=0.15)


def test_channels_have_their_own_spectra_and_their_coherence():
    channels = {"channel": ["low", "high"], "up": [0, 2], "sigma": [1, 3]}
    options = {"channels": channels, "coherence": "exp(-d / 4)", "set": {"scale": 1}}
    draws = sg.simulate("kaimal", np.arange(200), draws=100, **options)
    assert draws.shape == (200, 2, 100)
    assert_allclose(draws.std(axis=(0, 2)), [1, 3], rtol=0.05)
    assert np.corrcoef(draws[:, 0].ravel(), draws[:, 1].ravel())[0, 1] == pytest.approx(np.exp(-0.5), abs=0.03)
