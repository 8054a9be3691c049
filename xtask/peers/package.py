"""The jobs of our own Python package."""

import resource
from collections.abc import Callable
from typing import Any

import numpy as np

Array = Any
PARTITION_ROWS = 1_000_000


def python_fit(x: Array, y: Array) -> Callable[[], Array]:
    import spectral_gp

    return lambda: [spectral_gp.fit(x, y, model="matern32").report["log_marginal_likelihood"]]


def python_predict(x: Array, y: Array) -> Callable[[], Array]:
    import spectral_gp

    model = spectral_gp.fit(x, y, model="matern32")
    return lambda: model.predict(x).mean[:100]


def signal(t: Array) -> Array:
    return np.sin(0.07 * t) + 0.5 * np.cos(0.23 * t)


def partition(index: int) -> Any:
    import pandas as pd

    rng = np.random.default_rng(index)
    t = index + rng.random(PARTITION_ROWS)
    return pd.DataFrame({"t": t, "y": signal(t) + 0.3 * rng.standard_normal(PARTITION_ROWS)})


def peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def dask_fit(setting: Array) -> Callable[[], Array]:
    """The bytes that all processes sent, a worker's peak memory, and the largest error in the mean."""
    import dask.dataframe as dd
    import psutil
    import spectral_gp.dask
    from distributed import Client

    partitions = int(setting[0]) // PARTITION_ROWS
    client = Client(
        n_workers=int(setting[1]),
        threads_per_worker=1,
        memory_limit="500MB",
        host="127.0.0.1",
        dashboard_address=None,
        env={"RAYON_NUM_THREADS": "1"},
    )
    frame = dd.from_map(partition, range(partitions), meta={"t": float, "y": float})

    def sent() -> int:
        """Over the loopback device, which only this cluster uses."""
        return sum(own.bytes_sent for name, own in psutil.net_io_counters(pernic=True).items() if name.startswith("lo"))

    def run() -> Array:
        before = sent()
        model = spectral_gp.dask.fit(frame, x="t", y="y", model="rbf")
        moved = sent() - before
        t = np.linspace(0.0, partitions, 1000)
        return [moved, max(client.run(peak_bytes).values()), np.abs(model.predict(t).mean - signal(t)).max()]

    return run
