"""The peers that draw from a spectrum. Each run sets up afresh, as ours does."""

import importlib.util
import sys
import time
import types
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

Array = Any
Run = Callable[[], Iterable[float]]

LENGTH = 30.0


def quake(t: Array, f: Array) -> Array:
    """The root of the spectrum, with a row for each time."""
    r = np.square(f / (8 - 6.5 / 41 * t[:, None]))
    damped = 1.44 * r
    shape = np.sqrt((1 + damped) / (np.square(1 - r) + damped))
    return shape * np.exp(-0.5 * (f / 25) ** 4) * (t * np.exp(-t / 8))[:, None]


def simulate_evolutionary(sizes: Array) -> Run:
    """In single precision, with about the fewest waves that meet 1e-4, whose cosines come from a table."""
    steps, step, draws = int(sizes[0]), float(sizes[1]), int(sizes[2])
    period, count = steps + 64, 1520

    def waves() -> Array:
        spacing = 1 / (period * step)
        t, k = np.arange(steps, dtype=np.int32), np.arange(count, dtype=np.int32)
        amplitudes = quake(t.astype(np.float32) * np.float32(step), k.astype(np.float32) * np.float32(spacing))
        amplitudes *= np.sqrt(spacing * np.where(k == 0, 0.5, 1)).astype(np.float32)
        table = np.exp(2j * np.pi * np.arange(period) / period).astype(np.complex64)
        all_waves = table.take(t[:, None] * k % period)
        all_waves *= amplitudes
        return all_waves.view(np.float32)

    times, fine = np.arange(steps) * step, (np.arange(8000) + 0.5) / 160
    exact = quake(times, fine) / np.sqrt(160)
    own = waves().astype(float)
    error = max(
        np.abs((exact * np.cos(2 * np.pi * np.outer(times - times[row], fine))) @ exact[row] - own @ own[row]).max()
        for row in (30, 800, 2400, steps - 1)
    ) / np.max(np.sum(exact * exact, axis=1))

    def run() -> Array:
        paths = np.random.default_rng(1).standard_normal((draws, 2 * count), dtype=np.float32) @ waves().T
        some = paths[:250]
        return [error, np.mean(some * some), np.mean(some[:, 3:] * some[:, :-3])]

    return run


def covariances(draw: Array) -> list[float]:
    """From every eighth row, so that they take no time to speak of."""
    some = draw[::8]
    return [np.mean(some * some), np.mean(some[:, 30:] * some[:, :-30])]


def simulate_field(sizes: Array) -> Run:
    """The faster of the two, at its own default margin."""
    import gaussianfft
    import parafields

    side = int(sizes[0])

    def by_gaussianfft() -> Array:
        gaussianfft.seed(1)
        draw = gaussianfft.simulate(gaussianfft.variogram("exponential", 3 * LENGTH), side, 1.0, side, 1.0)
        return covariances(draw.reshape(side, side))

    def by_parafields() -> Array:
        field = parafields.generate_field(
            cells=(side, side), extensions=(side, side), covariance="exponential", corrLength=LENGTH, seed=1
        )
        return covariances(field.evaluate())

    def seconds(run: Run) -> float:
        run()
        start = time.perf_counter()
        run()
        return time.perf_counter() - start

    return min((by_gaussianfft, by_parafields), key=seconds)


def spectral_representation() -> Any:
    """UQpy's class, from its own file. The rest of the package needs older versions of the other peers."""
    package = importlib.util.find_spec("UQpy")
    assert package and package.submodule_search_locations
    utilities = types.ModuleType("UQpy.utilities")
    vars(utilities).update(
        logging=importlib.import_module("logging"),
        Union=importlib.import_module("typing").Union,
        RandomStateType=int,
        NumpyFloatArray=np.ndarray,
    )
    sys.modules.update({"UQpy": types.ModuleType("UQpy"), "UQpy.utilities": utilities})
    path = f"{package.submodule_search_locations[0]}/stochastic_process/SpectralRepresentation.py"
    file = importlib.util.spec_from_file_location("spectral_representation", path)
    assert file and file.loader
    module = importlib.util.module_from_spec(file)
    file.loader.exec_module(module)
    return module.SpectralRepresentation


def simulate_periodic(sizes: Array) -> Run:
    """It takes one quadrant of frequencies, and folds no tail."""
    representation = spectral_representation()
    side = int(sizes[0])
    warnings.simplefilter("ignore", DeprecationWarning)

    def run() -> Array:
        spacing = 2 * np.pi / side
        squares = np.square(LENGTH * spacing * np.arange(side // 2))
        base = 1 + squares[:, None] + squares
        density = LENGTH**2 / (2 * np.pi) / (base * np.sqrt(base))
        density[0] /= 2
        density[:, 0] /= 2
        draws = representation(1, density, [1.0] * 2, [spacing] * 2, [side] * 2, [side // 2] * 2, random_state=1)
        return covariances(draws.samples[0, 0])

    return run
