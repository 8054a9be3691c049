import pickle

import numpy as np
import pandas as pd
import pytest
import spectral_gp as sg
from numpy.testing import assert_allclose


@pytest.fixture(scope="module")
def curves():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 20)
    truth = rng.normal(size=(60, 1)) * np.cos(6 * x)
    matrix = truth + 0.05 * rng.normal(size=truth.shape)
    matrix[0, 8:] = np.nan
    return x, matrix, truth


def test_a_matrix_and_a_long_frame_give_one_model(curves):
    x, matrix, truth = curves
    model = sg.fit(x, matrix, records=True)
    long = pd.DataFrame({"id": np.repeat(range(60), 20), "x": np.tile(x, 60), "y": matrix.ravel()}).dropna()
    other = sg.fit(long, x="x", y="y", records="id")
    assert model.records == other.records == list(range(60))
    completed = model[0].predict(x).mean
    assert np.abs(completed - truth[0]).max() < 0.1
    assert_allclose(other.predict(pd.DataFrame({"id": 0, "x": x})).mean, completed, atol=1e-8)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(x, records=np.zeros(20, int)).mean, completed)
    assert model.predict([0.0]).sd[0] == pytest.approx(1, abs=0.3)


def test_the_first_mode_is_the_shape(curves):
    model = sg.fit(*curves[:2], records=True)
    x, modes = model.modes()
    assert abs(np.corrcoef(modes[:, 0], np.cos(6 * x))[0, 1]) > 0.999
    assert model.report["modes"][0]["share"] > 0.98
    assert 0.92 < model.score()["coverage95"] < 0.98
    with pytest.raises(sg.UsageError, match="a row for each record"):
        sg.fit(x, x, records=True)
