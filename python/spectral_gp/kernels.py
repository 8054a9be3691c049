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
    """The Matérn kernel, with one lengthscale or one for each axis. It is fastest where `nu` is 0.5, 1.5 or 2.5."""
    return _kernel("matern", nu, variance, *listed(lengthscale))


def RBF(variance: float = 1.0, lengthscale: float | Sequence[float] = 1.0) -> Kernel:
    """variance · exp(−r²/2), with r the distance in lengthscales."""
    return Matern(math.inf, variance, lengthscale)


def Periodic(period: float, variance: float = 1.0, lengthscale: float = 1.0) -> Kernel:
    """A cycle that repeats exactly, on a line. A smaller lengthscale, a pure number, gives it more harmonics."""
    return _kernel("periodic", variance, period, lengthscale)


def SpectralMixture(components: Sequence[tuple[float, float, float]]) -> Kernel:
    """Gaussian peaks in the spectrum of a line, each as (variance, lengthscale, angular frequency)."""
    return _kernel(
        "mixture", *(own for variance, length, frequency in components for own in (variance, length, frequency))
    )


def Season(period: float, harmonics: int, coherence: float, variance: float = 1.0, decay: float = 2.0) -> Kernel:
    """A cycle on a line whose harmonics fall by the power `decay`, and whose shape lasts for `coherence`."""
    return _kernel("season", period, harmonics, variance, decay, coherence)


def Wander(walk_sd: float, memory: float, step: float = 1.0) -> Kernel:
    """A random walk on a line that moves by `walk_sd` in each `step`, and forgets its level over `memory`."""
    return _kernel("wander", walk_sd, step, memory)


def Silverman(alpha: float, beta: float) -> Kernel:
    """The locally stationary kernel exp(−α x̄² − β x̃²) of Silverman (1957), with midpoint x̄ and lag x̃."""
    return _kernel("silverman", alpha, beta)


def NeuralNetwork(variance: float = 1.0, bias_variance: float = 1.0, weight_variance: float = 1.0) -> Kernel:
    """The kernel of a network with one infinitely wide layer."""
    return _kernel("nnk", variance, bias_variance, weight_variance)
