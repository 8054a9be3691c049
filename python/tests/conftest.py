import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[2]


@pytest.fixture
def spectral(tmp_path):
    def command(*arguments, status=0):
        done = subprocess.run(
            [sys.executable, "-m", "spectral_gp", *map(str, arguments)], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == status, done.stderr
        return done.stdout

    return command


@pytest.fixture(scope="session")
def wave():
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(0, 20, 120))
    return x, np.sin(x) + 0.2 * rng.standard_normal(len(x))


@pytest.fixture
def shops():
    rng = np.random.default_rng(1)
    months = pd.date_range("2019-01-31", periods=48, freq=pd.offsets.MonthEnd())
    season = 8 * np.sin(np.arange(48) * np.pi / 6)
    parts = [
        pd.DataFrame({"shop": shop, "month": months, "sales": 100 * shop + season + rng.normal(size=48)})
        for shop in (7, 3)
    ]
    return pd.concat(parts, ignore_index=True)
