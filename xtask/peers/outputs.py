"""The peers that fit and draw several outputs."""

import contextlib
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

Array = Any
Run = Callable[[], Iterable[float]]

# Exact training on every row would take only a few dozen steps in the time, so it trains on every fourth.
STRIDE = 4
COMPONENTS = 2
RATE = 0.05
STEPS_AT_ONCE = 50
# The frequencies that are factored together. Fewer are slower, and more gain nothing.
CHUNK = 256


def fit_outputs(output: Array, x: Array, y: Array, test_output: Array, test_x: Array, test_y: Array, aim: Array) -> Run:
    """It stops at our error or when time is up, and gives its seconds and the least held-out error so far."""
    import mogptk

    warnings.simplefilter("ignore")
    channels = [np.flatnonzero(output == own)[::STRIDE] for own in np.unique(output)]

    def error(model: Any) -> float:
        points = [test_x[test_output == own] if own in test_output else x[:1] for own in range(len(channels))]
        means = model.predict(points)[1]
        rows = [(own, test_y[test_output == own]) for own in np.unique(test_output).astype(int)]
        return np.mean(
            [np.mean((means[i] - own) ** 2) / np.mean((own - y[output == i].mean()) ** 2) for i, own in rows]
        )

    def run() -> Array:
        with contextlib.redirect_stdout(sys.stderr):
            start = time.perf_counter()
            data = mogptk.DataSet([mogptk.Data(x[own], y[own], name=str(i)) for i, own in enumerate(channels)])
            data.transform(mogptk.TransformStandard)
            model = mogptk.MOSM(data, Q=COMPONENTS)
            model.init_parameters("LS")
            seconds, best = time.perf_counter() - start, np.inf
            while best > aim[0] and seconds < aim[1]:
                start = time.perf_counter()
                model.train(method="Adam", lr=RATE, iters=STEPS_AT_ONCE)
                seconds += time.perf_counter() - start
                best = min(best, error(model))
        return [seconds, best]

    return run


def simulate_channels(across: Array, up: Array, t: Array) -> Run:
    from pyconturb import gen_spat_grid, gen_turb

    grid = gen_spat_grid(np.unique(across), np.unique(up), comps=[0])
    order = np.lexsort((grid.loc["z"], grid.loc["y"]))

    def run() -> Array:
        field = gen_turb(grid, T=len(t) * t[1], nt=len(t), u_ref=10, z_ref=110, seed=1, nf_chunk=CHUNK)
        return field.to_numpy().T[order].ravel()

    return run
