"""Pickles that a release wrote, beside what they predicted. They are never regenerated."""

import json
import pickle
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

FIXTURES = Path(__file__).parent / "fixtures" / "v2"


def test_pickles_of_format_2_open_and_predict_as_they_did():
    expected = json.loads((FIXTURES / "expected.json").read_text())
    model = pickle.loads((FIXTURES / "model.pickle").read_bytes())
    posterior = pickle.loads((FIXTURES / "posterior.pickle").read_bytes())
    assert_allclose(model.predict(ahead=2).mean, expected["model"], rtol=1e-7)
    assert_allclose(posterior.predict(np.array([[2.5], [9.5]])).mean, expected["posterior"], rtol=1e-7)
