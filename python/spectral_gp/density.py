"""A spectral density of your own."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._columns import Array
from .errors import DataError, UsageError


@dataclass(frozen=True)
class Density:
    """The density s in k(x, x′) = ∬ exp(i(ωx − ω′x′)) s(ω, ω′) dω dω′, as the prior of a `GP`.

    Attributes:
        function: `function(w, w2, **parameters)` on arrays of angular frequencies that broadcast, or `function(w,
            **parameters)` if it is stationary. It may be complex. With several inputs, those are on the last axis.
        parameters: Each one's name and starting value.
        signed: The parameters that may be zero or negative. The others stay positive.
        stationary: Whether s(ω, ω′) = S(ω) δ(ω − ω′), so that the function is S.
        dim: The number of inputs.
        scales: The width of its narrowest peak, and the frequency beyond which it only falls. Give them if its peaks
            are narrow or distant.

    Example:
        >>> density = spectral_gp.Density(lambda w, width: np.exp(-((w / width) ** 2)), {"width": 1.0}, stationary=True)
        >>> spectral_gp.GP(density).covariance([0], [0, 2]).round(2)
        array([[1.77, 0.65]])
    """

    function: Callable[..., Any]
    parameters: Mapping[str, float] = field(default_factory=dict)
    signed: Collection[str] = ()
    stationary: bool = False
    dim: int = 1
    scales: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not callable(self.function) or self.dim < 1:
            raise UsageError("a density needs a function, and at least one dimension")
        for name in self.signed:
            if name not in self.parameters:
                raise UsageError(f"signed names {name!r}, which is no parameter")
        for name, value, is_positive in self._listed:
            if name == "noise_sd":
                raise UsageError("the name noise_sd belongs to the noise")
            if not np.isfinite(value) or (is_positive and value <= 0):
                raise UsageError(f"{name} is {value}, but must be finite, and positive unless it is among the signed")

    @property
    def _listed(self) -> list[tuple[str, float, bool]]:
        return [(name, float(value), name not in self.signed) for name, value in self.parameters.items()]

    def _evaluate(self, w: Array, w2: Array | None, values: list[float]) -> NDArray[np.complex128]:
        """Its values at each pair of frequencies, or with no second set, on the diagonal."""
        shape = (len(w),) if w2 is None else (len(w), len(w2))
        arguments = [w] if self.stationary else [w, w] if w2 is None else [w[:, None], w2[None]]
        if self.dim == 1:
            arguments = [own[..., 0] for own in arguments]
        # Training tries wild values, and the library judges what comes of them.
        with np.errstate(all="ignore"):
            named = dict(zip(self.parameters, np.array(values), strict=True))
            result = np.asarray(self.function(*arguments, **named), np.complex128)
        if result.shape != shape:
            raise DataError(f"the density gave the shape {result.shape} for frequencies of the shape {shape}")
        return result.ravel()
