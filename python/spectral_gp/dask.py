"""Fits, predictions and forecasts over the partitions of a Dask frame, on whichever scheduler is current."""

import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from . import _native, fitting
from ._calls import Progress, run, warn
from ._columns import NO_TIME, Array, column
from ._tables import Style, name_beside_answers
from .errors import DataError, UsageError, _EveryGroupFailed, _NoUsableRow, needing
from .model import Model
from .options import FitOptions, Names, listed

with needing("dask"):
    import dask
    import dask.dataframe as dd
    import pandas as pd

# So many results are merged in one task.
FAN_IN = 16
# A warning names at most so many series.
NAMED_SERIES = 20
Inputs = list[tuple[str, int | None]]
_SUMMARY_OPTIONS = (
    "model",
    "trend",
    "set",
    "tolerance",
    "seed",
    "missing",
    "solver",
    "family",
    "transform",
    "without_rows",
)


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


@dataclass(frozen=True)
class _Reading:
    """How a partition becomes rows."""

    x: Inputs
    y: str
    # For each input and then for y, the numbers that stand for a missing value.
    codes: Sequence[Sequence[float]]

    def columns(self, partition: Any) -> list[Array]:
        """Without the rows that have a missing value."""
        if len(partition) == 0:
            return [np.empty(0)] * (len(self.x) + 1)
        columns = [_numbers(partition, *own) for own in [*self.x, (self.y, None)]]
        is_missing = np.zeros(len(partition), bool)
        for values, codes in zip(columns, self.codes, strict=True):
            is_missing |= np.isnan(values) | (_native.are_codes(values, codes) if codes else False)
        return [values[~is_missing] for values in columns] if is_missing.any() else columns


@dataclass(frozen=True)
class _Survey:
    """What the first pass shows."""

    extent: bytes
    spreads: Sequence[Any]
    skipped: int


def _survey(partition: Any, reading: _Reading) -> _Survey:
    *x, y = columns = reading.columns(partition)
    extent = run(_native.extent, np.column_stack(x), y) if len(y) else _native.merge_extents([])
    return _Survey(extent, [_native.spread(values) for values in columns], len(partition) - len(y))


def _merged_surveys(*parts: _Survey) -> _Survey:
    return _Survey(
        _native.merge_extents([own.extent for own in parts]),
        [_native.merge_spreads(spreads) for spreads in zip(*(own.spreads for own in parts), strict=True)],
        sum(own.skipped for own in parts),
    )


def _digest(partition: Any, empty: bytes, reading: _Reading) -> bytes:
    *x, y = reading.columns(partition)
    return run(_native.add_rows, empty, np.column_stack(x), y) if len(y) else empty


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
    if _values(frame, name).dtype.kind != "M":
        return None
    first = (time for partition in partitions for time in dask.delayed(_first_time)(partition, name).compute())
    return int(np.datetime64(f"{next(first, pd.Timestamp(0)).year:04}", "s").astype(np.int64))


def _surveyed(partitions: Sequence[Any], x: Inputs, y: str, missing: Any) -> tuple[_Reading, bytes]:
    """How to read the rows, and their extent. Only a code that is found costs one more pass."""
    spellings = [str(own) for own in listed(missing)]
    try:
        given = [float(own) for own in spellings if own != "none"]
    except ValueError:
        raise UsageError('in a Dask frame, missing takes numbers or "none"') from None
    columns = [*x, (y, None)]
    reading = _Reading(x, y, [given if epoch is None else [] for _, epoch in columns])
    survey = _reduced(partitions, _survey, _merged_surveys, reading)
    if survey.skipped:
        warn(f"{survey.skipped} rows with a missing value were skipped")
    far = [
        _native.far_codes(spread, place < len(x)) if epoch is None and "none" not in spellings else []
        for place, (spread, (_, epoch)) in enumerate(zip(survey.spreads, columns, strict=True))
    ]
    if not any(far):
        return reading, survey.extent
    reading = _Reading(x, y, [[*own, *more] for own, more in zip(reading.codes, far, strict=True)])
    again = _reduced(partitions, _survey, _merged_surveys, reading)
    found = " or ".join(
        f"{code:g} in {name!r}" for (name, _), codes in zip(columns, far, strict=True) for code in codes
    )
    warn(
        f'{again.skipped - survey.skipped} rows with {found} were skipped as missing; missing="none" keeps such values'
    )
    return reading, again.extent


def fit(frame: Any, *, x: Names, y: str, progress: Progress = False, **options: Unpack[FitOptions]) -> Model:
    """Fits rows that no worker could hold, from merged summaries. It is `spectral_gp.fit` with `without_rows=True`.

    The rows are read twice on a line, and up to five times in two or three dimensions. The model is one RBF or Matérn
    kernel in Gaussian noise. It takes `model`, `trend`, `set`, `tolerance`, `seed` and `missing`.

    Example:
        >>> import dask.dataframe as dd
        >>> x = np.linspace(0, 10, 2000)
        >>> y = np.sin(x) + np.random.default_rng(0).normal(0, 0.1, 2000)
        >>> frame = dd.from_dict({"x": x, "y": y}, npartitions=4)
        >>> spectral_gp.dask.fit(frame, x="x", y="y", model="rbf").report.n
        2000
    """
    _native.check_fit(options)
    for name, value in options.items():
        if name not in _SUMMARY_OPTIONS and value is not None:
            raise UsageError(f"a fit from summaries takes no {name}")
    names = listed(x)
    _check_columns(frame, [*names, y])
    frame = frame[[name for name in frame.columns if name in [*names, y]]]
    partitions = frame.to_delayed()
    inputs = [(name, _epoch(frame, partitions, name)) for name in names]
    # Any three rows show whether the options are sound, before the cluster is set to work.
    corners = run(_native.extent, np.arange(3.0).repeat(len(names)).reshape(3, -1), np.arange(3.0))
    run(_native.fit_digests, options, inputs, y, corners, [])

    reading, extent = _surveyed(partitions, inputs, y, options.get("missing"))
    digests: list[bytes] = []
    while isinstance(result := run(_native.fit_digests, options, inputs, y, extent, digests, progress=progress), bytes):
        digests.append(_reduced(partitions, _digest, _merged_digests, dask.delayed(result), reading))
    zones = {name: column(name, _values(frame._meta, name)).time_zone for name in names}
    model = Model(result, Style("pandas", {name: zone for name, zone in zones.items() if zone}))
    for warning in model.report["warnings"]:
        warn(warning)
    return model


def _predicted(partition: Any, model: Model, needed: Sequence[str], quantiles: Sequence[float]) -> Any:
    names = _answers(quantiles)
    answers: dict[str, Any] = dict.fromkeys(names, np.nan)
    if np.all([pd.notna(_values(partition, name)) for name in needed], axis=0).any():
        framed = model.predict(partition).to_frame(quantiles)
        answers = {name: framed[name].to_numpy() for name in names}
    return _beside(partition, answers)


def _beside(given: Any, answers: dict[str, Any]) -> Any:
    return given.rename(columns={name: name_beside_answers(name) for name in answers}).assign(**answers)


def _answers(quantiles: Sequence[float]) -> list[str]:
    return ["mean", "sd", "sd_obs", *(f"q{float(level)}" for level in quantiles)]


def predict(model: Model, frame: Any, *, quantiles: Sequence[float] = ()) -> Any:
    """A lazy Dask frame with the same partitions and index: the inputs, `mean`, `sd`, `sd_obs` and quantiles.

    Example:
        >>> import dask.dataframe as dd
        >>> x = np.arange(12)
        >>> model = spectral_gp.fit(x, 2 * x + np.random.default_rng(0).normal(0, 0.1, 12))
        >>> queries = dd.from_dict({"x": [2.5, 4.5]}, npartitions=2)
        >>> spectral_gp.dask.predict(model, queries).compute()["mean"].round().tolist()
        [5.0, 9.0]
    """
    names = model._names
    needed = [*names["by"], *model._inputs, *names["covariates"]]
    _check_columns(frame, needed)
    frame = frame[[name for name in frame.columns if name in [*needed, names["exposure"], names["records"]]]]
    meta = _beside(frame._meta, dict.fromkeys(_answers(quantiles), np.float64()))
    needed += [name for name in frame.columns if name not in needed]
    shared = dask.delayed(model, traverse=False)
    parts = [dask.delayed(_predicted)(partition, shared, needed, quantiles) for partition in frame.to_delayed()]
    return dd.from_delayed(parts, meta=meta, divisions=frame.divisions, verify_meta=False)


def _forecast(partition: Any, job: Callable[[Any], Any], by: list[str], meta: Any) -> Any:
    if len(partition) == 0:
        return meta
    try:
        # Whole numbers that are unevenly spaced may step on by fractions, so only the labels take the frame's types.
        return job(partition).astype(meta.dtypes.iloc[: len(by)].to_dict())
    except (_EveryGroupFailed, _NoUsableRow) as error:
        # The other partitions go on.
        labels = ", ".join(map(str, partition[by].drop_duplicates().head(NAMED_SERIES).to_numpy().tolist()))
        warnings.warn(
            f"no series of a partition has a forecast ({error}), such as {labels}", RuntimeWarning, stacklevel=1
        )
        return meta


def _holds_times(partition: Any, x: str, y: str, dates: str | None) -> bool | None:
    """Whether its whole numbers stand for dates, unless it has no rows to tell by."""
    source = [column(name, partition[name]) for name in (x, y)]
    return run(_native.holds_times, source, {"dates": dates}) if partition[[x, y]].notna().all(axis=1).any() else None


def _type_ahead(frame: Any, x: str, y: str, dates: str | None) -> Any:
    """The type of the steps ahead, for which that of the rows may be too narrow."""
    if frame[x].dtype.kind == "f":
        return np.float64
    if frame[x].dtype.kind == "M":
        zone = column(x, frame._meta[x]).time_zone
        return pd.DatetimeTZDtype("us", zone) if zone else "datetime64[us]"
    verdicts = (dask.delayed(_holds_times)(own, x, y, dates).compute() for own in frame[[x, y]].to_delayed())
    return "datetime64[us]" if next((own for own in verdicts if own is not None), False) else np.int64


def forecast(
    frame: Any,
    *,
    ahead: int,
    x: str,
    y: str,
    quantiles: Sequence[float] = (0.025, 0.5, 0.975),
    **options: Unpack[FitOptions],
) -> Any:
    """`spectral_gp.forecast` of each series that `by` names, as a lazy Dask frame. A series may span partitions.

    Example:
        >>> import dask.dataframe as dd
        >>> sales = np.random.default_rng(0).normal(50, 5, 40)
        >>> table = {"shop": ["a", "b"] * 20, "week": np.arange(40) // 2, "sales": sales}
        >>> frame = dd.from_dict(table, npartitions=2)
        >>> len(spectral_gp.dask.forecast(frame, x="week", y="sales", by="shop", ahead=3).compute())
        6
    """
    _native.check_fit(options)
    by = listed(options.get("by"))
    if not by:
        raise UsageError("give by, the columns that name each series")
    _check_columns(frame, [*by, x, y])
    frame = frame if {*by, x} <= set(frame.columns) else frame.reset_index()
    if frame[x].dtype.kind not in "iufM":
        raise DataError(f"{x!r} must hold numbers or times")
    meta = frame._meta[[*by, x]].reset_index(drop=True)
    # Unknown categories would differ from one partition to the next.
    meta = meta.astype({name: object for name in by if isinstance(meta[name].dtype, pd.CategoricalDtype)})
    meta = meta.astype({x: _type_ahead(frame, x, y, options.get("dates"))})
    meta = _beside(meta, dict.fromkeys(_answers(quantiles), np.float64()))
    job = functools.partial(fitting.forecast, ahead=ahead, x=x, y=y, quantiles=quantiles, **options)
    each = functools.partial(_forecast, job=job, by=by, meta=meta)
    return frame.shuffle(by).map_partitions(each, meta=meta, clear_divisions=True)
