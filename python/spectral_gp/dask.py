"""Fits, predictions and forecasts over the partitions of a Dask frame, on whichever scheduler is current."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Unpack

import numpy as np

from . import _native, fitting
from ._calls import Progress, run, warn
from ._columns import NO_TIME, Array, column
from ._tables import Style
from .errors import DataError, UsageError, _EveryGroupFailed, needing
from .model import Model
from .options import FitOptions, Names, listed

with needing("dask"):
    import dask
    import dask.dataframe as dd
    import pandas as pd

# So many results are merged in one task.
FAN_IN = 16
Inputs = list[tuple[str, int | None]]


def _values(partition: Any, name: str) -> Any:
    return partition[name] if name in partition.columns else partition.index


def _check_columns(frame: Any, names: Sequence[str]) -> None:
    for name in names:
        if name not in frame.columns and name != frame.index.name:
            raise UsageError(f"there is no column {name!r}; the columns are {', '.join(map(str, frame.columns))}")


def _numbers(partition: Any, name: str, epoch: int | None) -> Array:
    own = column(name, _values(partition, name))
    if own.numbers is not None:
        return own.numbers
    if own.integers is None or own.levels is not None or epoch is None:
        raise DataError(f"{name!r} must hold numbers, or as an input, times")
    return np.where(own.integers == NO_TIME, np.nan, (own.integers - epoch * 1_000_000) / 1e6 / 86_400)


def _rows(partition: Any, x: Inputs, y: str) -> tuple[Array, Array]:
    """Those with no missing value."""
    if len(partition) == 0:
        return np.empty((0, len(x))), np.empty(0)
    points = np.column_stack([_numbers(partition, *own) for own in x])
    values = _numbers(partition, y, None)
    kept = ~(np.isnan(points).any(axis=1) | np.isnan(values))
    return (points, values) if kept.all() else (points[kept], values[kept])


def _extent(partition: Any, x: Inputs, y: str) -> tuple[bytes, int]:
    """With the number of rows that were skipped."""
    points, values = _rows(partition, x, y)
    extent = run(_native.extent, points, values) if len(values) else _native.merge_extents([])
    return extent, len(partition) - len(values)


def _merged_extents(*parts: tuple[bytes, int]) -> tuple[bytes, int]:
    return _native.merge_extents([extent for extent, _ in parts]), sum(skipped for _, skipped in parts)


def _digest(partition: Any, empty: bytes, x: Inputs, y: str) -> bytes:
    points, values = _rows(partition, x, y)
    return run(_native.add_rows, empty, points, values) if len(values) else empty


def _merged_digests(first: bytes, *others: bytes) -> bytes:
    return _native.merge_digests(first, others)


def _reduced(partitions: Sequence[Any], each: Callable[..., Any], merge: Callable[..., Any], *arguments: Any) -> Any:
    """One pass over the rows, and a tree of merges."""
    tasks = [dask.delayed(each)(partition, *arguments) for partition in partitions]
    while len(tasks) > 1:
        tasks = [dask.delayed(merge)(*tasks[first : first + FAN_IN]) for first in range(0, len(tasks), FAN_IN)]
    return tasks[0].compute()


def _first_time(partition: Any, name: str) -> list[Any]:
    return list(pd.Series(_values(partition, name)).dropna().iloc[:1])


def _epoch(frame: Any, partitions: Sequence[Any], name: str) -> int | None:
    """For times, the start of the first one's year, from which the command counts too."""
    if not pd.api.types.is_datetime64_any_dtype(_values(frame, name).dtype):
        return None
    first = (time for partition in partitions for time in dask.delayed(_first_time)(partition, name).compute())
    return int(np.datetime64(f"{next(first, pd.Timestamp(0)).year:04}", "s").astype(np.int64))


def fit(frame: Any, *, x: Names, y: str, progress: Progress = False, **options: Unpack[FitOptions]) -> Model:
    """Fits rows that no worker could hold, from merged summaries. It is `spectral_gp.fit` with `without_rows=True`.

    The rows are read twice on a line, and up to five times in two or three dimensions. The model is one RBF or Matérn
    kernel in Gaussian noise. It takes `model`, `trend`, `set`, `tolerance` and `seed`.
    """
    _native.check_fit(options)
    for name, value in options.items():
        if name not in ("model", "trend", "set", "tolerance", "seed", "solver", "family", "transform", "without_rows"):
            if value is not None:
                raise UsageError(f"a fit from summaries takes no {name}")
    names = listed(x)
    _check_columns(frame, [*names, y])
    frame = frame[[name for name in frame.columns if name in [*names, y]]]
    partitions = frame.to_delayed()
    inputs = [(name, _epoch(frame, partitions, name)) for name in names]
    # Any three rows show whether the options are sound, before the cluster is set to work.
    corners = run(_native.extent, np.arange(3.0).repeat(len(names)).reshape(3, -1), np.arange(3.0))
    run(_native.fit_digests, options, inputs, y, corners, [])

    extent, skipped = _reduced(partitions, _extent, _merged_extents, inputs, y)
    if skipped:
        warn(f"{skipped} rows with a missing value were skipped")
    digests: list[bytes] = []
    while isinstance(
        result := run(_native.fit_digests, options, inputs, y, extent, digests, progress=progress), bytes
    ):
        digests.append(_reduced(partitions, _digest, _merged_digests, dask.delayed(result), inputs, y))
    zones = {name: getattr(_values(frame, name).dtype, "tz", None) for name in names}
    model = Model(result, Style("pandas", {name: str(zone) for name, zone in zones.items() if zone}))
    for warning in model.report["warnings"]:
        warn(warning)
    return model


def _predicted(partition: Any, model: Model, quantiles: Sequence[float], meta: Any) -> Any:
    if len(partition) == 0 or partition.dropna().empty:
        return partition.assign(**{name: np.nan for name in meta.columns if name not in partition.columns})
    return model.predict(partition).to_frame(quantiles)[list(meta.columns)]


def _answers(quantiles: Sequence[float]) -> list[str]:
    return ["mean", "sd", "sd_obs", *(f"q{float(level)}" for level in quantiles)]


def predict(model: Model, frame: Any, *, quantiles: Sequence[float] = ()) -> Any:
    """A lazy Dask frame with the same partitions and index: the inputs, `mean`, `sd`, `sd_obs` and quantiles."""
    names = model._names
    needed = [*names["by"], *model._inputs, *names["covariates"]]
    _check_columns(frame, needed)
    frame = frame[[name for name in frame.columns if name in [*needed, names["exposure"]]]]
    meta = frame._meta.assign(**{name: np.float64() for name in _answers(quantiles)})
    shared = dask.delayed(model, traverse=False)
    parts = [dask.delayed(_predicted)(partition, shared, quantiles, meta) for partition in frame.to_delayed()]
    return dd.from_delayed(parts, meta=meta, divisions=frame.divisions, verify_meta=False)


def _forecast(partition: Any, job: Callable[[Any], Any], meta: Any) -> Any:
    if len(partition) == 0:
        return meta
    try:
        return job(partition).astype(meta.dtypes.to_dict())
    except _EveryGroupFailed:
        # Each has been named in a warning, and the other partitions go on.
        warnings.warn("every series of a partition failed", RuntimeWarning, stacklevel=1)
        return meta


def forecast(
    frame: Any,
    *,
    ahead: int,
    x: str,
    y: str,
    quantiles: Sequence[float] = (0.025, 0.5, 0.975),
    **options: Unpack[FitOptions],
) -> Any:
    """`spectral_gp.forecast` of each series that `by` names, as a lazy Dask frame. A series may span partitions."""
    _native.check_fit(options)
    by = listed(options.get("by"))
    if not by:
        raise UsageError("give by, the columns that name each series")
    _check_columns(frame, [*by, x, y])
    frame = frame if {*by, x} <= set(frame.columns) else frame.reset_index()
    if frame[x].dtype.kind not in "iufM":
        raise DataError(f"{x!r} must hold numbers or times")
    meta = frame._meta[[*by, x]].reset_index(drop=True).assign(**{name: np.float64() for name in _answers(quantiles)})
    # Unknown categories would differ from one partition to the next.
    meta = meta.astype({name: object for name in by if isinstance(meta[name].dtype, pd.CategoricalDtype)})
    job = functools.partial(fitting.forecast, ahead=ahead, x=x, y=y, quantiles=quantiles, **options)
    return frame.shuffle(by).map_partitions(_forecast, job, meta, meta=meta, clear_divisions=True)
