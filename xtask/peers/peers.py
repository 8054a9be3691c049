"""The Python peers of `cargo xtask bench`.

Usage: peers.py JOB ARRAY...

Each job prepares what a careful user would prepare once, and returns a function that runs it. For every line on
standard input, that function is timed, and its time and result are printed on one line.
"""

import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

import cycles
import matern
import numpy as np
import outputs
import package
import records
import spectra

Array = Any
Run = Callable[[], Iterable[float]]

PERIOD = 3.0
STEPS = 127


def fastest_plan(kind: int, x: list[Array], run: Callable[[Any], object], steps: int = STEPS) -> Any:
    """The FINUFFT plan, for both sums packed in one transform, whose options run fastest."""
    import finufft

    def trial(sort: int) -> tuple[float, Any]:
        plan = finufft.Plan(kind, (4 * steps + 1,) * len(x), eps=1e-12, isign=1, nthreads=2, spread_sort=sort)
        start = time.perf_counter()
        plan.setpts(*x)
        run(plan)
        return time.perf_counter() - start, plan

    return min((trial(sort) for sort in (0, 1, 0, 1)), key=lambda timed: timed[0])[1]


def summary(x: Array, y: Array) -> Run:
    angles, packed = x * (2 * np.pi / PERIOD), 1.0 + 1j * y
    plan = fastest_plan(1, [angles], lambda plan: plan.execute(packed))

    def run() -> Array:
        plan.setpts(angles)
        sums = plan.execute(packed)
        both = 0.5 * (sums + sums[::-1])[2 * STEPS : 3 * STEPS + 1] / len(x)
        return np.column_stack([both.real, both.imag]).ravel()

    return run


def predict(x: Array, mean: Array, variance: Array) -> Run:
    modes = np.arange(-2 * STEPS, 2 * STEPS + 1)
    coefficients = np.fft.fft(mean + 1j * variance)[modes] * (-1.0) ** modes / len(mean)
    angles, out = x * (2 * np.pi / PERIOD), np.zeros(len(x), dtype=complex)
    plan = fastest_plan(2, [angles], lambda plan: plan.execute(coefficients, out))

    def run() -> Array:
        plan.setpts(angles)
        plan.execute(coefficients, out)
        return np.concatenate([out[:200].real, out[:200].imag])

    return run


def network_step(x: Array, y: Array, raw: Array) -> Run:
    """The step of Jawaid et al. (2026) in O(nmr), with a cached real basis and Woodbury's identity."""
    import torch

    torch.set_default_dtype(torch.float64)
    spacing, n = 40.0 / STEPS, len(x)
    # A row for each wave makes the products, and their gradients, many times faster than a column for each.
    phases = torch.outer(spacing * torch.arange(STEPS + 1), torch.from_numpy(x))
    cosines, sines, values = phases.cos(), phases[1:].sin(), torch.from_numpy(y)
    del phases
    inputs = torch.linspace(-4.0, 4.0, 2 * STEPS + 1)[:, None]
    layers = [torch.nn.Linear(a, b) for a, b in [(1, 128), (128, 128), (128, 8)]]
    network = torch.nn.Sequential(layers[0], torch.nn.ELU(), layers[1], torch.nn.ELU(), layers[2])
    torch.nn.utils.vector_to_parameters(torch.from_numpy(raw[1:].copy()), network.parameters())
    log_noise = torch.tensor(2 * np.log(0.3), requires_grad=True)
    optimizer = torch.optim.Adam([*network.parameters(), log_noise], lr=0.01, amsgrad=True, fused=True)

    def step() -> float:
        optimizer.zero_grad()
        f = network(inputs) * (np.sqrt(2 * np.exp(raw[0])) * spacing)
        plus, minus = f[STEPS + 1 :], f[:STEPS].flip(0)
        features = torch.cat([torch.cat([f[STEPS : STEPS + 1], plus + minus]).T @ cosines, (plus - minus).T @ sines])
        factor = torch.linalg.cholesky(features @ features.T + log_noise.exp() * torch.eye(16))
        z = torch.linalg.solve_triangular(factor, (features @ values)[:, None], upper=False)
        misfit = (values @ values - z.square().sum()) / log_noise.exp()
        log_det = 2 * factor.diagonal().log().sum() + (n - 16) * log_noise
        prior = sum(weights.square().sum() for weights in network.parameters())
        loss = 0.5 * (misfit + log_det + n * np.log(2 * np.pi) + prior)
        loss.backward()
        optimizer.step()
        return -float(loss.detach())

    return lambda: [step() for _ in range(repeats("network_step", n))][:1]


def repeats(job: str, rows: int) -> int:
    """A step that takes a millisecond is timed over many, so that the caches are warm."""
    return 200 if job == "network_step" and rows < 1000 else 1


def exact_rbf(x: Array, y: Array, raw: Array) -> Run:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel() * kernels.RBF() + kernels.WhiteKernel()
    model = GaussianProcessRegressor(kernel, alpha=0.0, optimizer=None).fit(x[:, None], y)
    squared_noise = np.array([1.0, 1.0, 2.0])

    def run() -> Array:
        value, gradient = model.log_marginal_likelihood(raw * squared_noise, eval_gradient=True, clone_kernel=False)
        return [value, *(gradient * squared_noise)]

    return run


def exact_sm(x: Array, y: Array, raw: Array) -> Run:
    import gpytorch
    import torch

    torch.set_default_dtype(torch.float64)
    points, values = torch.from_numpy(x)[:, None], torch.from_numpy(y)
    variances, lengthscales, frequencies = torch.from_numpy(raw[:-1]).reshape(4, 3).T
    by_log = gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)
    kernel = gpytorch.kernels.SpectralMixtureKernel(
        4, mixture_weights_constraint=by_log, mixture_scales_constraint=by_log, mixture_means_constraint=by_log
    )
    kernel.mixture_weights = variances.exp()
    kernel.mixture_scales = ((-lengthscales).exp() / (2 * np.pi)).reshape(4, 1, 1)
    kernel.mixture_means = (frequencies / (2 * np.pi)).reshape(4, 1, 1)
    noise = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=by_log)
    noise.noise = torch.tensor(2 * raw[-1]).exp()
    leaves = [kernel.raw_mixture_weights, kernel.raw_mixture_scales, kernel.raw_mixture_means, noise.raw_noise]

    def run() -> Array:
        with gpytorch.settings.fast_computations(False, False, False):
            prior = gpytorch.distributions.MultivariateNormal(torch.zeros(len(x)), kernel(points))
            value = noise(prior).log_prob(values)
            weights, scales, means, level = (gradient.ravel() for gradient in torch.autograd.grad(value, leaves))
        return [value.item(), *torch.stack([weights, -scales, means / frequencies], 1).ravel(), 2 * level[0]]

    return run


def matern_likelihood(x: Array, y: Array, nu: float) -> Callable[[Array], float]:
    import celerite2

    def evaluate(raw: Array) -> float:
        variance, lengthscale, noise_sd = np.exp(raw)
        if nu == 0.5:
            term = celerite2.terms.RealTerm(a=variance, c=1.0 / lengthscale)
        else:
            term = celerite2.terms.Matern32Term(sigma=np.sqrt(variance), rho=lengthscale, eps=1e-3 / lengthscale)
        process = celerite2.GaussianProcess(term)
        process.compute(x, diag=noise_sd**2, check_sorted=False, quiet=True)
        return float(process.log_likelihood(y)) / len(x)

    return evaluate


def likelihood(x: Array, y: Array, raw: Array, nu: Array) -> Run:
    evaluate = matern_likelihood(x, y, nu[0])
    return lambda: [evaluate(raw)]


def gradient(x: Array, y: Array, raw: Array, nu: Array, errors: Array = 0.0) -> Run:
    known = errors**2
    evaluate = matern.faster(x, y[:, None], nu[0], raw, known)(x, y[:, None], nu[0], np.exp(raw[1]), known)
    return lambda: np.hstack(evaluate(raw)) / len(x)


def fit_matern(x: Array, y: Array, start: Array) -> Run:
    evaluate = matern.faster(x, y[:, None], 1.5, start)(x, y[:, None], 1.5, np.exp(start[1]), 0.0)
    return lambda: matern.fitted(evaluate, start)


def read_table(path: Array) -> Run:
    import polars

    name = path.astype(np.uint8).tobytes().decode()
    schema = {"x": polars.Float64, "y": polars.Float64}
    return lambda: polars.read_csv(name, schema=schema).gather_every(9973).to_numpy().T.ravel()


def read_dates(path: Array) -> Run:
    """It is told the types, and has the fastest of its ways to take the times and the labels."""
    import polars

    name = path.astype(np.uint8).tobytes().decode()

    def direct(label: Any) -> Any:
        return polars.read_csv(name, schema={"time": polars.Datetime("us"), "sensor": label, "y": polars.Float64})

    def by_format(label: Any) -> Any:
        rows = polars.scan_csv(name, schema={"time": polars.String, "sensor": label, "y": polars.Float64})
        return rows.with_columns(polars.col("time").str.to_datetime("%Y-%m-%dT%H:%M:%S")).collect()

    def seconds(way: tuple[Callable[[Any], Any], Any]) -> float:
        start = time.perf_counter()
        way[0](way[1])
        return time.perf_counter() - start

    ways = [(read, label) for read in (direct, by_format) for label in (polars.String, polars.Categorical)]
    read, label = min(2 * ways, key=seconds)
    minutes = (polars.col("time") - polars.datetime(2024, 1, 1)).dt.total_minutes()
    sensors = polars.col("sensor").cast(polars.String).str.slice(-2).cast(polars.Float64)
    return lambda: read(label).gather_every(9973).select(minutes, sensors, "y").to_numpy().ravel()


def command_fit(path: Array) -> Run:
    """It starts where we do. It saves only its parameters, where we save the rows too."""
    import polars

    name = path.astype(np.uint8).tobytes().decode()

    def read(rows: int | None) -> tuple[Array, Array, Array]:
        table = polars.read_csv(name, schema={"x": polars.Float64, "y": polars.Float64}, n_rows=rows).sort("x")
        x, y = table["x"].to_numpy(), table["y"].to_numpy()
        start = np.log([y.var(), 0.15 * (x[-1] - x[0]), 0.3 * y.std()])
        return x, np.column_stack([y - y.mean(), np.ones(len(y))]), start

    x, columns, start = read(1_000_000)
    make = matern.faster(x, columns, 1.5, start)

    def run() -> Array:
        x, columns, start = read(None)
        raw = matern.fitted(make(x, columns, 1.5, np.exp(start[1]), 0.0), start)
        np.save(name + ".npy", raw)
        return raw

    return run


def summary_2d(x: Array, y: Array, setting: Array) -> Run:
    steps = int(setting[0])
    angles, packed = [x[axis::2] * (2 * np.pi / PERIOD) for axis in (0, 1)], 1.0 + 1j * y
    plan = fastest_plan(1, angles, lambda plan: plan.execute(packed), steps)

    def run() -> Array:
        plan.setpts(*angles)
        sums = plan.execute(packed)[steps:-steps, steps:-steps].ravel()
        both = 0.5 * (sums + sums[::-1])[len(sums) // 2 :] / len(y)
        return np.column_stack([both.real, both.imag]).ravel()

    return run


def periodogram(x: Array, y: Array, grid: Array) -> Run:
    """At our tolerance, with no floating mean, and with the faster of its two ways to oversample."""
    from nifty_ls.finufft import lombscargle

    def power(oversampling: float) -> Array:
        options = {"eps": 1e-7, "upsampfac": oversampling}
        return lombscargle(
            x,
            y,
            grid[0],
            grid[0],
            int(grid[1]),
            nthreads=2,
            fit_mean=False,
            normalization="psd",
            finufft_kwargs=options,
        )

    def seconds(oversampling: float) -> float:
        start = time.perf_counter()
        power(oversampling)
        return time.perf_counter() - start

    best = min((1.25, 2.0) * 3, key=seconds)
    return lambda: power(best)


def fit_map(x: Array, y: Array, test_x: Array) -> Run:
    import gpboost

    x, test_x = x.reshape(-1, 2), test_x.reshape(-1, 2)
    design, test_design = (np.column_stack([np.ones(len(own)), own - x.mean(0)]) for own in (x, test_x))

    def run() -> Array:
        model = gpboost.GPModel(gp_coords=x, cov_function="exponential", gp_approx="vecchia", num_parallel_threads=2)
        model.fit(y, design)
        return model.predict(gp_coords_pred=test_x, X_pred=test_design, predict_var=True)["mu"]

    return run


def simulate(x: Array) -> Run:
    import gstools

    gstools.config.NUM_THREADS = 2

    def run() -> Array:
        draw = gstools.SRF(gstools.Gaussian(dim=1, var=1.0, len_scale=np.sqrt(2.0), rescale=1.0), seed=1)(x)
        return [np.sum(draw * draw) / len(x), np.sum(draw[500:] * draw[:-500]) / len(x)]

    return run


def classify(x: Array, y: Array, test_x: Array, test_y: Array) -> Run:
    from sklearn.gaussian_process import GaussianProcessClassifier, kernels
    from sklearn.metrics import log_loss

    def run() -> Array:
        kernel = kernels.ConstantKernel() * kernels.RBF([0.3, 0.3])
        model = GaussianProcessClassifier(kernel, warm_start=True).fit(x.reshape(-1, 2), y)
        return [log_loss(test_y, model.predict_proba(test_x.reshape(-1, 2)))]

    return run


def table(x: Array, y: Array, test_x: Array) -> Run:
    """The means and then the variances of new observations."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    x = x.reshape(len(y), -1)
    test_x = (test_x.reshape(-1, x.shape[1]) - x.mean(0)) / x.std(0)
    x = (x - x.mean(0)) / x.std(0)
    sample = np.random.default_rng(0).permutation(len(y))[:1200]

    def learned(nu: float) -> Any:
        shape = (
            kernels.Matern(np.full(x.shape[1], 2.0), nu=nu) if nu < np.inf else kernels.RBF(np.full(x.shape[1], 2.0))
        )
        kernel = kernels.ConstantKernel() * shape + kernels.WhiteKernel(0.1, (1e-8, 10.0))
        return GaussianProcessRegressor(kernel, normalize_y=True).fit(x[sample], y[sample])

    def run() -> Array:
        best = max(map(learned, (1.5, np.inf)), key=lambda model: model.log_marginal_likelihood_value_)
        model = GaussianProcessRegressor(best.kernel_, optimizer=None, normalize_y=True).fit(x, y)
        mean, sd = model.predict(test_x, return_std=True)
        return np.concatenate([mean, sd**2])

    return run


def forecaster(lengths: Array, y: Array, setting: Array, models: list[Any]) -> Run:
    """For each series, the mean over the models of its deciles and its 95% interval. Two processes share the series."""
    import pandas as pd
    from statsforecast import StatsForecast

    counts, horizon = lengths.astype(int), int(setting[0])
    steps = np.concatenate([np.arange(count) for count in counts])
    frame = pd.DataFrame({"unique_id": np.repeat(np.arange(len(counts)), counts), "ds": steps, "y": y})
    suffixes = ["-lo-80", "-lo-60", "-lo-40", "-lo-20", "", "-hi-20", "-hi-40", "-hi-60", "-hi-80", "-lo-95", "-hi-95"]

    def run() -> Array:
        engine = StatsForecast(models, freq=1, n_jobs=min(2, len(counts)))
        table = engine.forecast(df=frame, h=horizon, level=[20, 40, 60, 80, 95])
        quantiles = np.mean([table[[f"{model}{suffix}" for suffix in suffixes]] for model in models], axis=0)
        return quantiles.reshape(len(counts), horizon, -1).transpose(0, 2, 1).ravel()

    return run


def ets(lengths: Array, y: Array, setting: Array) -> Run:
    from statsforecast.models import AutoETS

    return forecaster(lengths, y, setting, [AutoETS(int(setting[1]))])


def ets_theta(lengths: Array, y: Array, setting: Array) -> Run:
    from statsforecast.models import AutoETS, AutoTheta

    return forecaster(lengths, y, setting, [AutoETS(int(setting[1])), AutoTheta(int(setting[1]))])


def mstl(lengths: Array, y: Array, setting: Array) -> Run:
    from statsforecast.models import MSTL

    return forecaster(lengths, y, setting, [MSTL([int(period) for period in setting[1:]])])


JOBS: list[Callable[..., Run]] = [
    summary,
    predict,
    network_step,
    exact_rbf,
    exact_sm,
    likelihood,
    fit_matern,
    gradient,
    cycles.bands,
    read_table,
    read_dates,
    command_fit,
    summary_2d,
    periodogram,
    fit_map,
    package.python_fit,
    package.python_predict,
    package.dask_fit,
    simulate,
    spectra.simulate_evolutionary,
    spectra.simulate_field,
    spectra.simulate_periodic,
    records.principal_components,
    outputs.fit_outputs,
    outputs.simulate_channels,
    classify,
    table,
    ets,
    ets_theta,
    mstl,
]


def main() -> None:
    name, arrays = sys.argv[1], [np.fromfile(path, dtype="<f8") for path in sys.argv[2:]]
    run = {job.__name__: job for job in JOBS}[name](*arrays)
    for _ in sys.stdin:
        start = time.perf_counter()
        result = run()
        seconds = (time.perf_counter() - start) / repeats(name, len(arrays[0]))
        print(seconds, *(float(value) for value in result), flush=True)


if __name__ == "__main__":
    main()
