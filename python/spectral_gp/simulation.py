"""Draws from a spectrum."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Unpack, overload

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._calls import run
from ._tables import is_table, of_arrays, table, with_channels
from .errors import UsageError
from .options import SimulateOptions, Spectrum, listed, spelled

Array = NDArray[np.float64]
Grid = tuple[Any, Any, Any]

_FREQUENCIES = ("f", "f1", "f2", "f3")
_PLACES = ("x", "t", "x1", "x2", "x3")


def _arguments(function: Callable[..., Any], keywords: Mapping[str, Any]) -> list[inspect.Parameter]:
    """Those that a call fills. One with a default keeps it, unless it is a variable or is named by `set` or `start`."""
    named = {*_FREQUENCIES, *_PLACES, *(keywords.get("set") or ()), *(keywords.get("start") or ())}
    try:
        own = inspect.signature(function).parameters.values()
    except ValueError:
        raise UsageError("the spectrum's arguments have no names: wrap it in a lambda of f") from None
    plain = [one for one in own if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    return [one for one in plain if one.default is one.empty or one.name in named]


def _function(function: Callable[..., Any], keywords: Mapping[str, Any]) -> tuple[list[str], Callable[..., Array]]:
    arguments = _arguments(function, keywords)
    names = [one.name for one in arguments]
    if not set(names) & set(_FREQUENCIES):
        if len(names) != 1:
            raise UsageError("a spectrum's function must name its frequency f, or f1, f2 and f3")
        names = ["f"]

    def call(arrays: Sequence[Array], count: int) -> Array:
        values = [own if name in _FREQUENCIES + _PLACES else own[0] for name, own in zip(names, arrays, strict=True)]
        pairs = list(zip(arguments, values, strict=True))
        # It is tried at every scale of frequency, where any formula overflows.
        with np.errstate(all="ignore"):
            result = function(
                *(value for one, value in pairs if one.kind is one.POSITIONAL_ONLY),
                **{one.name: value for one, value in pairs if one.kind is not one.POSITIONAL_ONLY},
            )
        if np.iscomplexobj(result) or np.shape(result) not in ((), (count,)):
            raise UsageError("a spectrum's function must give one real density for each frequency")
        return np.ascontiguousarray(np.broadcast_to(result, (count,)), dtype=np.float64)

    return names, call


def given(keywords: Mapping[str, Any]) -> tuple[Any, Any] | None:
    """A spectrum that is not text, as the native module takes it."""
    spectrum = keywords.get("spectrum")
    if spectrum is None or isinstance(spectrum, str | os.PathLike):
        return None
    if callable(spectrum):
        return _function(spectrum, keywords)
    try:
        columns = np.asarray(spectrum, dtype=np.float64)
        frequencies, densities = columns if isinstance(spectrum, tuple) or columns.shape[-1] != 2 else columns.T
        return list(frequencies), list(densities)
    except (TypeError, ValueError, IndexError):
        raise UsageError("spectrum= takes a name, a formula, a function, or frequencies and densities") from None


class Draws(np.ndarray[Any, np.dtype[np.float64]]):
    """An array of draws, with their largest `variance` and the `error` in their covariance as a share of that.

    Example:
        >>> draws = spectral_gp.simulate("kaimal(2, 30)", np.arange(100.0))
        >>> round(draws.variance, 3), draws.error < 1e-6
        (4.0, True)
    """

    variance: float = float("nan")
    error: float = float("nan")

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from them is a plain array."""
        return array[()] if array.ndim == 0 else array.view(np.ndarray)


@overload
def simulate(
    spectrum: Spectrum,
    x: Any = None,
    draws: int = 1,
    *,
    grid: Grid | None = None,
    output: Literal[None] = None,
    **options: Unpack[SimulateOptions],
) -> Draws: ...


@overload
def simulate(
    spectrum: Spectrum,
    x: Any = None,
    draws: int = 1,
    *,
    grid: Grid | None = None,
    output: str | os.PathLike[str],
    **options: Unpack[SimulateOptions],
) -> None: ...


def simulate(
    spectrum: Spectrum,
    x: Any = None,
    draws: int = 1,
    *,
    grid: Grid | None = None,
    output: str | os.PathLike[str] | None = None,
    **options: Unpack[SimulateOptions],
) -> Draws | None:
    """Draws from a spectrum, with a row for each point and a column for each draw.

    Args:
        spectrum: A name, a formula, a table's path, a pair of frequencies and densities, or a function of arrays. A
            function's arguments are named as in a formula: `lambda t, f, decay: ...`.
        x: The points, as an array with a column for each of up to three inputs, a frame or a path.
        grid: In place of x, its first point, its last, and the count on each input. The last input changes fastest.
        output: A CSV, `.npy`, `.wav` or `.tif` file that the draws stream to. Nothing is then returned.
        options: The flags of `spectral simulate`, such as `set={"hs": 4}`, `band=(0.1, 25)` or `seed=1`. With
            `first_draw`, several workers can each make their own part of one ensemble. With `channels`, a path or a
            frame, and a `coherence`, the array has the shape (points, channels, draws).

    Raises:
        DataError: If the spectrum breaks a rule, or a tolerance cannot be met.
        UsageError: If a name, a formula or an option is invalid.

    Example:
        >>> t = np.linspace(0, 20, 2001)
        >>> quakes = spectral_gp.simulate("(t*exp(-t/4))^2 * kanai-tajimi(1, 8 - t/4, 0.4)", t, draws=3)
        >>> quakes.shape
        (2001, 3)
    """
    keywords: dict[str, Any] = {"spectrum": spectrum, "draws": draws, **options}
    if grid is not None:
        first, last, count = grid
        ends = [",".join(map(spelled, listed(end))) for end in (first, last)]
        keywords |= {"from": ends[0], "to": ends[1], "count": count}
    source = None
    if isinstance(x, str | os.PathLike):
        source = table(x).source([])
    elif x is not None:
        rows, names = (table(x), {}) if is_table(x) else of_arrays(x, {}, {})
        source = rows.source([])
        keywords = {"missing": "none", "dates": "none", **keywords, **names}
    with with_channels(keywords) as spelt:
        done = run(_native.simulate, source, spelt, output)
    if done["draws"] is None:
        return None
    shape = (draws, len(done["channels"]), -1) if done["channels"] else (draws, -1)
    values: Draws = done["draws"].reshape(shape).T.view(Draws)
    values.variance, values.error = done["variance"], done["error"]
    return values
