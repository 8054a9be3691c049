"""What a model says of some points."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ._columns import Array
from .options import listed


class Prediction:
    """Arrays with one value for each query or total, in y's units. A query with a missing value has NaN.

    Attributes:
        mean: The mean of an observation. For two classes, the probability of the one that stands for 1.
        sd: The standard deviation of its expected value.
        sd_obs: The standard deviation of a new observation.
        columns: Those three, and any chances, components and derivatives, by name.

    Example:
        >>> x = np.arange(12)
        >>> model = spectral_gp.fit(x, 2 * x + np.random.default_rng(0).normal(0, 0.1, 12))
        >>> prediction = model.predict([2.5, 4.5])
        >>> prediction.mean.round(), prediction.sd < prediction.sd_obs
        (array([5., 9.]), array([ True,  True]))
    """

    def __init__(
        self,
        columns: Mapping[str, Array],
        quantiles: Callable[[list[float]], Sequence[Array]],
        framed: Callable[[dict[str, Array], str | None], Any],
    ) -> None:
        self.columns = dict(columns)
        self.mean = columns["mean"]
        self.sd = columns["sd"]
        self.sd_obs = columns["sd_obs"]
        self._quantiles = quantiles
        self._framed = framed

    def quantiles(self, levels: float | Sequence[float]) -> Array:
        """Quantiles of a new observation, with a row for each query and a column for each of several levels.

        Example:
            >>> x = np.arange(12)
            >>> model = spectral_gp.fit(x, 2 * x + np.random.default_rng(0).normal(0, 0.1, 12))
            >>> model.predict([2.5, 3.5, 4.5]).quantiles([0.025, 0.975]).shape
            (3, 2)
        """
        values = self._quantiles([float(level) for level in listed(levels)])
        return values[0] if np.ndim(levels) == 0 else np.array(values).reshape(len(values), len(self)).T

    def to_frame(self, quantiles: Sequence[float] = (), library: str | None = None) -> Any:
        """The inputs and the columns, with the queries' own index, and a column such as `q0.5` for each quantile.

        `library` is "pandas" or "polars". It is that of the queries unless given, or else that of the rows.

        Example:
            >>> x = np.arange(12)
            >>> model = spectral_gp.fit(x, 2 * x + np.random.default_rng(0).normal(0, 0.1, 12))
            >>> list(model.predict(ahead=2).to_frame(quantiles=[0.9]).columns)
            ['x', 'mean', 'sd', 'sd_obs', 'q0.9']
        """
        levels = [float(level) for level in listed(quantiles)]
        more = dict(zip((f"q{level}" for level in levels), self._quantiles(levels) if levels else (), strict=True))
        return self._framed(self.columns | more, library)

    def __len__(self) -> int:
        return len(self.mean)

    def __repr__(self) -> str:
        with np.printoptions(threshold=6, precision=4):
            return f"Prediction(mean={self.mean}, sd={self.sd}, sd_obs={self.sd_obs})"
