"""Kernels that add and multiply, as the prior of a `GP`. Their values are where learning starts."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

from .options import listed


@dataclass(frozen=True, repr=False)
class Kernel:
    """A covariance function. Make one by the functions below, and by `+` and `*`.

    The parameters of a sum are named `part1.variance` and so on, and those of a product `factor1.variance`.

    Example:
        >>> from spectral_gp.kernels import RBF, Periodic
        >>> list(spectral_gp.GP(RBF() + Periodic(12)).parameters)[:3]
        ['part1.variance', 'part1.lengthscale', 'part2.variance']
    """

    kind: str
    numbers: tuple[float, ...] = ()
    parts: tuple["Kernel", ...] = ()

    def _joined(self, kind: str, other: "Kernel") -> "Kernel":
        return Kernel(
            kind, (), tuple(part for own in (self, other) for part in (own.parts if own.kind == kind else [own]))
        )

    def __add__(self, other: "Kernel") -> "Kernel":
        return self._joined("sum", other) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: "Kernel | float") -> "Kernel":
        if isinstance(other, Kernel):
            return self._joined("product", other)
        return Kernel("scaled", (float(other),), (self,)) if isinstance(other, numbers.Real) else NotImplemented

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"{self.kind}({', '.join(map(repr, self.numbers + self.parts))})"


def _kernel(kind: str, *values: float) -> Kernel:
    return Kernel(kind, tuple(map(float, values)))


def Matern(nu: float = 1.5, variance: float = 1.0, lengthscale: float | Sequence[float] = 1.0) -> Kernel:
    """The Matérn kernel, with one lengthscale or one for each axis. It is fastest where `nu` is 0.5, 1.5 or 2.5.

    Example:
        >>> kernel = spectral_gp.kernels.Matern(0.5, lengthscale=2)
        >>> spectral_gp.GP(kernel).covariance([0], [0, 2]).round(2)
        array([[1.  , 0.37]])
    """
    return _kernel("matern", nu, variance, *listed(lengthscale))


def RBF(variance: float = 1.0, lengthscale: float | Sequence[float] = 1.0) -> Kernel:
    """variance · exp(−r²/2), with r the distance in lengthscales.

    Example:
        >>> kernel = spectral_gp.kernels.RBF(lengthscale=2)
        >>> spectral_gp.GP(kernel).covariance([0], [0, 2]).round(2)
        array([[1.  , 0.61]])
    """
    return Matern(math.inf, variance, lengthscale)


def Periodic(period: float, variance: float = 1.0, lengthscale: float = 1.0) -> Kernel:
    """A cycle that repeats exactly, on a line. A smaller lengthscale, a pure number, gives it more harmonics.

    Example:
        >>> kernel = spectral_gp.kernels.Periodic(12)
        >>> spectral_gp.GP(kernel).covariance([0], [0, 6, 12]).round(2)
        array([[1.  , 0.14, 1.  ]])
    """
    return _kernel("periodic", variance, period, lengthscale)


def SpectralMixture(components: Sequence[tuple[float, float, float]]) -> Kernel:
    """Gaussian peaks in the spectrum of a line, each as (variance, lengthscale, angular frequency).

    Example:
        >>> kernel = spectral_gp.kernels.SpectralMixture([(1.0, 50.0, np.pi)])
        >>> spectral_gp.GP(kernel).covariance([0], [0, 1, 2]).round(2)
        array([[ 1., -1.,  1.]])
    """
    return _kernel(
        "mixture", *(own for variance, length, frequency in components for own in (variance, length, frequency))
    )


def Season(period: float, harmonics: int, coherence: float, variance: float = 1.0, decay: float = 2.0) -> Kernel:
    """A cycle on a line whose harmonics fall by the power `decay`, and whose shape lasts for `coherence`.

    Example:
        >>> kernel = spectral_gp.kernels.Season(12, harmonics=1, coherence=1e4)
        >>> spectral_gp.GP(kernel).covariance([0], [0, 6, 12]).round(2)
        array([[ 1., -1.,  1.]])
    """
    return _kernel("season", period, harmonics, variance, decay, coherence)


def Wander(walk_sd: float, memory: float, step: float = 1.0) -> Kernel:
    """A random walk on a line that moves by `walk_sd` in each `step`, and forgets its level over `memory`.

    Example:
        >>> walks = spectral_gp.GP(spectral_gp.kernels.Wander(2.0, memory=1000)).sample([0, 1], draws=5000)
        >>> round(np.std(walks[1] - walks[0]))
        2
    """
    return _kernel("wander", walk_sd, step, memory)


def Silverman(alpha: float, beta: float) -> Kernel:
    """The locally stationary kernel exp(−α x̄² − β x̃²) of Silverman (1957), with midpoint x̄ and lag x̃.

    Example:
        >>> kernel = spectral_gp.kernels.Silverman(alpha=1, beta=0.25)
        >>> spectral_gp.GP(kernel).covariance([0], [0, 1]).round(2)
        array([[1.  , 0.61]])
    """
    return _kernel("silverman", alpha, beta)


def NeuralNetwork(variance: float = 1.0, bias_variance: float = 1.0, weight_variance: float = 1.0) -> Kernel:
    """The kernel of a network with one infinitely wide layer.

    Example:
        >>> gp = spectral_gp.GP(spectral_gp.kernels.NeuralNetwork())
        >>> gp.sample(np.linspace(-5, 5, 50), draws=3).shape
        (50, 3)
    """
    return _kernel("nnk", variance, bias_variance, weight_variance)
