"""The type hints of the options that the native module declares, and how their values reach it."""

import datetime
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

import numpy as np

Names = str | Sequence[str]
Stretch = Literal["hour", "day", "week", "month", "quarter", "year"] | int
Spectrum = str | os.PathLike[str] | Callable[..., Any] | tuple[Any, Any]


class TableOptions(TypedDict, total=False):
    """How a table is read. Only a file needs the last four.

    Example:
        >>> level = np.random.default_rng(0).normal(size=12)
        >>> table = {"year": [2024] * 12, "month": np.arange(1, 13), "level": level}
        >>> options = spectral_gp.TableOptions(time=["year", "month"])
        >>> spectral_gp.fit(table, y="level", **options).report.n
        12
    """

    where: Mapping[str, Any] | Names
    time: Names
    wide: bool
    matrix: bool
    spacing: float | Sequence[float]
    missing: str | float | Sequence[str | float]
    dates: Literal["dmy", "mdy", "ymd", "months", "weeks", "none"]
    clock: Literal["utc", "local"]
    sheet: str | int
    delimiter: str
    decimal: Literal["point", "comma"]
    encoding: str


class FitOptions(TableOptions, total=False):
    """The flags of `spectral fit`. The first six name columns of a table, or beside arrays are arrays themselves.

    Example:
        >>> options = spectral_gp.FitOptions(model="matern32", set={"noise_sd": 0.1})
        >>> x = np.arange(20.0)
        >>> spectral_gp.fit(x, np.sin(x / 2), **options).report.model
        'matern32'
    """

    sigma: Any
    covariates: Any
    exposure: Any
    by: Any
    records: Any
    outputs: Any
    channels: Any
    max_delay: Any
    model: str
    spectrum: Spectrum
    start: Mapping[str, float]
    band: Sequence[float]
    family: str
    transform: str
    bounds: Sequence[float]
    wraps: float
    straight_effects: bool
    trend: Literal["none", "constant", "linear"]
    period: Any
    step_at: Any
    log_x: Names
    sphere: bool
    set: Mapping[str, float]
    solver: str
    tolerance: float
    without_rows: bool
    seed: int


class SimulateOptions(TableOptions, total=False):
    """The flags of `spectral simulate`.

    Example:
        >>> options = spectral_gp.SimulateOptions(set={"s0": 2.0}, band=(1, 3))
        >>> round(spectral_gp.simulate("white", np.arange(10.0), **options).variance, 3)
        4.0
    """

    set: Mapping[str, float]
    band: Sequence[float]
    first_draw: int
    seed: int
    tolerance: float
    periodic: bool
    channels: Any
    coherence: str | float


def listed(value: Any) -> list[Any]:
    """One value or several, as a list."""
    if value is None:
        return []
    is_many = isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    return list(value) if is_many else [value]


def spelled(value: Any) -> str:
    """A value as text. A length of time counts days."""
    if isinstance(value, np.timedelta64):
        return repr(float(value / np.timedelta64(1, "D")))
    if isinstance(value, datetime.timedelta):
        return repr(value / datetime.timedelta(days=1))
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return str(value)


def texts(value: Any) -> list[str]:
    """An option's values as text, which holds every digit. Each entry of a mapping is NAME=VALUE."""
    if isinstance(value, Mapping):
        return [f"{key}={spelled(own)}" for key, values in value.items() for own in listed(values)]
    return [spelled(own) for own in listed(value)]
