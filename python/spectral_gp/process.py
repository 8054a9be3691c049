"""A Gaussian process from parts."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _native, _results
from ._calls import Progress, run, warn
from ._columns import Array, aligned, points, vector
from .density import Density
from .errors import DataError, UsageError
from .kernels import Kernel
from .options import Names, listed
from .prediction import Prediction

Rows = tuple[Array, Array, Array | None]


def _rows(x: Any, y: Any, sigma: Any) -> Rows:
    x, y, sigma = aligned({"x": x, "y": y, "sigma": sigma}).values()
    return points(x).copy(), vector(y, "y").copy(), None if sigma is None else vector(sigma, "sigma").copy()


def _count(name: str, value: int) -> int:
    if not 0 <= value < 2**64:
        raise UsageError(f"{name} must lie between 0 and 2**64 - 1, but is {value}")
    return value


@dataclasses.dataclass(frozen=True)
class GP:
    """A process with a kernel or a density of your choice, in the units of x and y as they are.

    Attributes:
        prior: A kernel or a density.
        noise_sd: The noise's standard deviation, or where its learning starts.
        trend: "none", "constant" or "linear". Its coefficients are integrated out.
        family: "gaussian", "student-t", "poisson", "negative-binomial" or "bernoulli".
        solver: "auto", or one of the command's solvers.
        tolerance: The error allowed in the kernel, relative to its variance.

    Example:
        >>> x = np.arange(100.0)
        >>> y = np.sin(2 * np.pi * x / 12.5) + np.random.default_rng(0).normal(0, 0.1, 100)
        >>> posterior = spectral_gp.GP(spectral_gp.kernels.Matern(2.5)).fit(x, y)
        >>> posterior.predict([np.pi]).mean.round()
        array([1.])
    """

    prior: Kernel | Density
    noise_sd: float = 0.1
    trend: str = "none"
    family: str = "gaussian"
    solver: str = "auto"
    tolerance: float | None = None
    _values: tuple[tuple[str, float], ...] = dataclasses.field(default=(), repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Kernel | Density):
            raise TypeError(f"the prior must be a kernel or a Density, but is a {type(self.prior).__name__}")
        _native.Process(self)

    @property
    def parameters(self) -> dict[str, float]:
        """Each parameter's value, by name.

        Example:
            >>> gp = spectral_gp.GP(spectral_gp.kernels.RBF(lengthscale=2))
            >>> list(gp.parameters)
            ['variance', 'lengthscale', 'noise_sd']
        """
        return dict(_native.Process(self).parameters())

    def with_parameters(self, values: Mapping[str, float]) -> "GP":
        """The same process, with other values for some of its `parameters`.

        Example:
            >>> gp = spectral_gp.GP(spectral_gp.kernels.RBF(lengthscale=2))
            >>> gp.with_parameters({"variance": 9}).covariance([0]).round(6)
            array([[9.]])
        """
        merged = dict(self._values) | dict(values)
        return dataclasses.replace(self, noise_sd=merged.pop("noise_sd", self.noise_sd), _values=tuple(merged.items()))

    def check(self, cutoff: float = 10.0) -> None:
        """Raises a `DataError` unless a density is that of a real process, at frequencies up to `cutoff`.

        It must be finite, Hermitian and positive semi-definite, and have s(−ω, −ω′) = conj s(ω, ω′).

        Example:
            >>> spectral_gp.GP(spectral_gp.Density(lambda w, w2: np.exp(-(w**2) - w2**2))).check()
        """
        run(_native.Process(self).check, cutoff)

    def covariance(self, x: Any, x2: Any = None) -> Array:
        """The prior's covariance between two sets of points, without the noise.

        Example:
            >>> gp = spectral_gp.GP(spectral_gp.kernels.RBF(lengthscale=2))
            >>> gp.covariance([0, 2]).round(2)
            array([[1.  , 0.61],
                   [0.61, 1.  ]])
        """
        first, second = points(x), points(x if x2 is None else x2)
        if first.shape[1] != second.shape[1]:
            raise DataError("the two sets of points have different dimensions")
        return run(_native.Process(self).covariance, np.concatenate([first, second]), len(first))

    def sample(self, x: Any, draws: int = 1, *, seed: int = 0) -> Array:
        """Simulates the prior, with no trend or noise: a row for each point and a column for each draw.

        Example:
            >>> gp = spectral_gp.GP(spectral_gp.kernels.RBF(lengthscale=2))
            >>> gp.sample(np.linspace(0, 10, 50), draws=3, seed=1).shape
            (50, 3)
        """
        return run(_native.Process(self).sample, points(x), _count("draws", draws), _count("seed", seed))

    def condition(self, x: Any, y: Any, *, sigma: Any = None) -> "Posterior":
        """The posterior with every parameter as it stands. `sigma` holds known errors, which add to the noise.

        Example:
            >>> gp = spectral_gp.GP(spectral_gp.kernels.RBF(lengthscale=2))
            >>> gp.condition([0, 5], [1.0, -1.0]).predict([0]).mean.round(1)
            array([1.])
        """
        posterior = Posterior(self, _rows(x, y, sigma))
        for warning in posterior._solved.warnings():
            warn(warning)
        return posterior

    def fit(
        self,
        x: Any,
        y: Any,
        *,
        sigma: Any = None,
        hold: Names = (),
        bounds: Mapping[str, tuple[float, float]] | None = None,
        restarts: int = 3,
        seed: int = 0,
        progress: Progress = False,
    ) -> "Posterior":
        """Learns the parameters by their marginal likelihood, but for those in `hold`, and gives the posterior.

        Example:
            >>> x = np.arange(100.0)
            >>> y = np.sin(2 * np.pi * x / 12.5) + np.random.default_rng(0).normal(0, 0.1, 100)
            >>> posterior = spectral_gp.GP(spectral_gp.kernels.RBF()).fit(x, y, hold="variance")
            >>> round(posterior.parameters["noise_sd"], 1)
            0.1
        """
        start = self.parameters
        # An unknown name is left for the library to refuse.
        limits = [(name, start.get(name, 0.0), start.get(name, 0.0)) for name in listed(hold)]
        limits += [(name, lower, upper) for name, (lower, upper) in (bounds or {}).items()]
        settings = _count("restarts", restarts), _count("seed", seed)
        values, is_top = run(_native.Process(self).train, _rows(x, y, sigma), limits, *settings, progress=progress)
        if not is_top:
            warn("the optimiser stopped before the top, so a better fit may exist")
        return self.with_parameters(dict(values)).condition(x, y, sigma=sigma)


class Posterior:
    """A process given some rows. It pickles if its prior does.

    Attributes:
        gp: The process, with the parameters that were learned.

    Example:
        >>> posterior = spectral_gp.GP(spectral_gp.kernels.RBF()).condition([0, 1, 2], [0.0, 0.8, 0.9])
        >>> posterior.gp.noise_sd
        0.1
    """

    def __init__(self, gp: GP, rows: Rows) -> None:
        self.gp = gp
        self._rows = rows

    @functools.cached_property
    def _solved(self) -> _native.Posterior:
        return run(_native.Process(self.gp).condition, self._rows)

    @property
    def parameters(self) -> dict[str, float]:
        """Each parameter's value, by name.

        Example:
            >>> posterior = spectral_gp.GP(spectral_gp.kernels.RBF()).condition([0, 1, 2], [0.0, 0.8, 0.9])
            >>> posterior.parameters["lengthscale"]
            1.0
        """
        return self.gp.parameters

    @property
    def log_marginal_likelihood(self) -> float:
        """log p(y). Under any family but the Gaussian it is a lower bound.

        Example:
            >>> gp = spectral_gp.GP(spectral_gp.kernels.RBF())
            >>> round(gp.condition([0, 100], [1.0, -1.0]).log_marginal_likelihood, 2)
            -2.84
        """
        return self._solved.log_marginal_likelihood()

    def predict(self, x: Any) -> Prediction:
        """The distribution of an observation at each point.

        Example:
            >>> posterior = spectral_gp.GP(spectral_gp.kernels.RBF()).condition([0, 1, 2], [0.0, 0.8, 0.9])
            >>> posterior.predict([1, 100]).sd.round(1)
            array([0.1, 1. ])
        """
        at = points(x).copy()
        mean, variance, variance_obs = run(self._solved.predict, at, [])
        columns = {"mean": mean, "sd": np.sqrt(variance), "sd_obs": np.sqrt(variance_obs)}
        return Prediction(columns, functools.partial(self._quantiles, at), functools.partial(_framed, at))

    def _quantiles(self, at: Array, levels: list[float]) -> list[Array]:
        return run(self._solved.predict, at, levels)[3:]

    def sample(self, x: Any, draws: int = 1, *, seed: int = 0) -> Array:
        """Draws of the function, on the scale of any link: a row for each point and a column for each draw.

        Example:
            >>> posterior = spectral_gp.GP(spectral_gp.kernels.RBF()).condition([0, 1, 2], [0.0, 0.8, 0.9])
            >>> posterior.sample([0.5, 1.5], draws=100).shape
            (2, 100)
        """
        return run(self._solved.sample, points(x), _count("draws", draws), _count("seed", seed))

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self.gp, self._rows)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.parameters.items())
        return f"Posterior of {len(self._rows[1])} rows by the {self._solved.solver()} solver: {values}"


def _framed(at: Array, columns: dict[str, Array], library: str | None) -> Any:
    inputs = {"x" if at.shape[1] == 1 else f"x{axis + 1}": values for axis, values in enumerate(at.T)}
    return _results.frame(inputs | columns, library)
