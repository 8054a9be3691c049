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
    """How a table is read. Only a file needs the last four."""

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
    """The flags of `spectral fit`. The first six name columns of a table, or beside arrays are arrays themselves."""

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
    """The flags of `spectral simulate`."""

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
