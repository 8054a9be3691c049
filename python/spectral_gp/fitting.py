"""From rows to a model, a forecast or a backtest."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from . import _native, _results
from ._calls import Progress, run
from ._columns import is_pandas
from ._tables import (
    Style,
    Table,
    are_columns,
    condition_names,
    is_name,
    is_table,
    label_names,
    may_be_pooled,
    of_arrays,
    table,
    time_names,
    with_channels,
)
from .errors import UsageError
from .model import Model
from .options import FitOptions, Stretch, listed

_ROLES = ("sigma", "covariates", "exposure", "by", "records", "outputs")


def _cells(matrix: Any, options: Mapping[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    """The places and values of a grid, with x1 across and x2 down, and the options that are left."""
    values: np.ndarray[Any, np.dtype[np.float64]] = np.ma.filled(np.ma.asarray(matrix, dtype=float), np.nan)
    spacing = listed(options.get("spacing")) or [1.0]
    if values.ndim != 2 or len(spacing) > 2 or not min(spacing) > 0:
        raise UsageError("matrix= takes an array with two axes, and spacing= one positive distance or two")
    down, across = np.indices(values.shape).reshape(2, -1)
    others = {name: value for name, value in options.items() if name not in ("matrix", "spacing")}
    return np.column_stack([across * spacing[0], down * spacing[-1]]), values.ravel(), others


def _long(matrix: Any, x: Any, options: Mapping[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    """The points and values of a matrix with a row for each record, and the options with each cell's record."""
    is_frame = is_pandas(matrix, "DataFrame")
    try:
        values: np.ndarray[Any, np.dtype[np.float64]] = np.ma.filled(np.ma.asarray(matrix, dtype=float), np.nan)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2:
        raise UsageError("records=True takes a matrix of numbers with a row for each record; in a table, name a column")
    if x is None:
        x = matrix.columns.rename(matrix.columns.name or "x") if is_frame else np.arange(values.shape[1])
    x = x if is_pandas(x, "Index") else np.asarray(x)
    if x.shape not in (values.shape, values.shape[1:]):
        raise UsageError("x must have a point for each column of the matrix, or for each cell")
    record, column = np.nonzero(~np.isnan(values))
    cells = {"records": np.asarray(matrix.index)[record] if is_frame else record}
    for role in ("sigma", "by"):
        if options.get(role) is not None:
            given = np.asarray(options[role])
            cells[role] = given[record] if role == "by" else np.broadcast_to(given, values.shape)[record, column]
    if options.get("covariates") is not None:
        cells["covariates"] = np.asarray(options["covariates"])[record]
    return x[column] if x.ndim == 1 else x[record, column], values[record, column], {**options, **cells}


def _joined(options: Mapping[str, Any]) -> dict[str, Any]:
    """With the columns of several outputs, and those of their errors, as one list each."""
    lists = {role: ",".join(map(str, own)) for role in ("y", "sigma") if len(own := listed(options.get(role))) > 1}
    return {**options, **lists}


def _rows(data: Any, x: Any, y: Any, options: Mapping[str, Any]) -> tuple[Table, dict[str, Any]]:
    """The table, and the options with each role as the names of its columns."""
    if options.get("matrix") and not isinstance(data, str | os.PathLike):
        data, y, options = _cells(data, options)
    if options.get("records") is True:
        matrix, points = (data, x) if y is None else (y, x if data is None else data)
        (data, y, options), x = _long(matrix, points, options), None
    roles = {role: options.get(role) for role in _ROLES}
    if is_table(data) and (y is None or isinstance(y, str | int) or are_columns(y, data)):
        for role, value in {"x": x, **roles}.items():
            if value is not None and not is_name(value):
                raise UsageError(f"beside a table, {role} must name its columns")
        others = [name for value in roles.values() for name in listed(value)] + condition_names(options.get("where"))
        named = listed(x) + listed(y) + others
        optional = named + time_names(options.get("time"))
        if options.get("wide") and is_pandas(data, "DataFrame"):
            # A pivot leaves its years or labels in the index.
            optional += [name for name in data.index.names if name is not None]
        rows = table(data, (), optional)
        if x is not None and y is not None and not options.get("wide"):
            # The reader warns of several series only if it sees their labels.
            labels = label_names(rows) if may_be_pooled(rows, listed(x)) else []
            rows = table(data, named, optional + labels)
        return rows, _joined({"x": x, "y": y, **options})
    if data is not None and x is not None:
        raise UsageError("give the inputs once: as the first argument, or as x")
    x = data if x is None else x
    if y is None and is_pandas(x, "Series"):
        x, y = x.index, x
    if x is None or y is None:
        raise UsageError("give a table, or both x and y")
    rows, names = of_arrays(x, {"y": y, **roles}, {})
    return rows, _joined({"missing": "none", "dates": "none", **options, **names})


def _labels(options: Mapping[str, Any]) -> list[Any]:
    return listed(options.get("by")) + listed(options.get("records")) + listed(options.get("outputs"))


def _run(
    job: Callable[..., Any], rows: Table, options: Mapping[str, Any], progress: Progress, *others: Any
) -> tuple[Any, Style]:
    source = rows.source(_labels(options))
    with with_channels(options) as keywords:
        return run(job, source, *others, keywords, progress=progress), rows.style(source, _labels(options))


def _future(future: Any, options: Mapping[str, Any]) -> Any:
    if not is_table(future):
        raise UsageError("future must be a frame, a mapping or a path, with the inputs and the covariates as columns")
    names = [name for role in ("x", *_ROLES) for name in listed(options.get(role))]
    return table(future, (), names + time_names(options.get("time"))).source(_labels(options))


def fit(
    data: Any = None, y: Any = None, *, x: Any = None, progress: Progress = False, **options: Unpack[FitOptions]
) -> Model:
    """Fits a model. With no options it finds its own trend, cycles, family and transform.

    Call it as `fit(x, y)` with arrays, as `fit(table, x="date", y="co2")` with a frame or a path, or as `fit(series)`
    with a pandas series over its index. Rows with a missing value are skipped, with a warning.

    For many records of one process, name their column, as in `fit(table, x="age", y="height", records="child")`. Or
    give a matrix with a row for each, as `fit(x, matrix, records=True)`. Its NaNs are holes, `sigma` is then for each
    cell, and `by` and `covariates` are for each record.

    For several outputs, give `y=["a", "b"]` beside a table or a matrix as y, with NaN where one has no value. Or name
    a long table's column of them as `outputs=`. `channels=` is a path or a frame of stations that have a column each.

    Args:
        progress: True shows the progress on standard error, and a function is given it as text.
        options: The flags of `spectral fit`, such as `model="matern32"`, `period=12` or `set={"noise_sd": 0.1}`.
            `spectrum` is as in `simulate`. A model of a function works like any other, but cannot be saved.

    Raises:
        DataError: If the rows are bad or the fit fails. A group that fails among others only draws a warning.
        UsageError: If an option is invalid.

    Example:
        >>> x = np.arange(100.0)
        >>> y = np.sin(2 * np.pi * x / 12.5) + np.random.default_rng(0).normal(0, 0.1, 100)
        >>> model = spectral_gp.fit(x, y)
        >>> round(model.report.cycles[0]["period"], 1)
        12.5
    """
    return Model(*_run(_native.fit, *_rows(data, x, y, options), progress))


def forecast(
    data: Any = None,
    y: Any = None,
    *,
    ahead: int | None = None,
    x: Any = None,
    future: Any = None,
    quantiles: Sequence[float] = (0.025, 0.5, 0.975),
    above: float | Sequence[float] = (),
    sum: bool = False,
    average: bool = False,
    per: Stretch | None = None,
    each: bool = False,
    progress: Progress = False,
    **options: Unpack[FitOptions],
) -> Any:
    """Fits as `fit` does, and gives a frame of the next steps at the rows' own spacing, for each group of `by`.

    Args:
        ahead: The number of steps. With `future` it may be left out, for all the steps that the table has.
        future: A table of the steps ahead, with their covariates and exposure.
        above, sum, average, per, each: As in `Model.predict`.

    Example:
        >>> x = np.arange(100.0)
        >>> y = np.sin(2 * np.pi * x / 12.5) + np.random.default_rng(0).normal(0, 0.1, 100)
        >>> frame = spectral_gp.forecast(x, y, ahead=3)
        >>> list(frame.columns)
        ['x', 'mean', 'sd', 'sd_obs', 'q0.025', 'q0.5', 'q0.975']
    """
    if ahead is None and future is None:
        raise UsageError("give ahead, or a future table")
    asked = {"quantiles": listed(quantiles), "above": listed(above), "sum": sum, "average": average, "each": each}
    rows, keywords = _rows(data, x, y, {"ahead": ahead, "per": per, **asked, **options})
    later = None
    if future is not None:
        # The table goes beside the keywords, which only say that there is one.
        later, keywords = _future(future, keywords), {**keywords, "future": "future"}
    answers, style = _run(_native.forecast, rows, keywords, progress, later)
    return _results.laid_out(answers, style)


def backtest(
    data: Any = None,
    y: Any = None,
    *,
    ahead: int,
    x: Any = None,
    folds: int | None = None,
    progress: Progress = False,
    **options: Unpack[FitOptions],
) -> dict[str, Any]:
    """Fits at earlier origins, and scores the forecasts so many steps `ahead` beside the seasonal naive one.

    Example:
        >>> x = np.arange(100.0)
        >>> y = np.sin(2 * np.pi * x / 12.5) + np.random.default_rng(0).normal(0, 0.1, 100)
        >>> scores = spectral_gp.backtest(x, y, ahead=10)
        >>> scores["mase"] < scores["naive_mase"]
        True
    """
    rows, keywords = _rows(data, x, y, {"ahead": ahead, "folds": folds, **options})
    scores, _ = _run(_native.backtest, rows, keywords, progress)
    return json.loads(scores)
