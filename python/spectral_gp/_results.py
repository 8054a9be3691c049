"""The native module's answers, in the caller's order, dates and kind of frame."""

import importlib.util
from collections.abc import Mapping, Sequence
from typing import Any

import narwhals as nw
import numpy as np

from ._columns import Array
from ._tables import Style, name_beside_answers
from .errors import UsageError


def gathered(groups: Sequence[Mapping[str, Any]], rows: int | None) -> dict[str, Array]:
    """Each column of all the groups in turn, or if they shared so many `rows` of queries, in the order of those.

    A component that only some groups have is zero in the others. A query that was skipped has NaN.
    """
    columns = [dict(group["columns"]) for group in groups]
    sizes = [len(group["columns"][0][1]) for group in groups]
    if len(groups) == 1 and rows in (None, sizes[0]):
        return columns[0]
    joined = {
        name: np.concatenate([own.get(name, np.zeros(size)) for own, size in zip(columns, sizes, strict=True)])
        for name in dict.fromkeys(name for own in columns for name in own)
    }
    if rows is None:
        return joined
    places = np.concatenate([group["rows"] for group in groups])
    for name, values in joined.items():
        joined[name] = np.full(rows, np.nan)
        joined[name][places] = values
    return joined


def times(days: Array, epoch: int) -> Any:
    """Digits finer than a count of days holds are noise."""
    unit = 10 ** int(np.ceil(np.log10(max(1.0, np.abs(days).max(initial=0.0) * 86_400e6 * 2e-15))))
    return (np.round(days * (86_400e6 / unit)).astype(np.int64) * unit + epoch * 1_000_000).astype("datetime64[us]")


def inputs(answers: Mapping[str, Any], style: Style) -> dict[str, Any]:
    """The groups and the points that the library itself has laid out."""
    groups, names = answers["groups"], answers["names"]
    x = np.concatenate([group["x"] for group in groups]).reshape(-1, len(names["x"]))
    sizes = [len(group["x"]) // x.shape[1] for group in groups]
    columns: dict[str, Any] = {}
    for place, name in enumerate(names["by"]):
        keys = [style.keys.get(name, {}).get(group["key"][place], group["key"][place]) for group in groups]
        columns[name] = np.repeat(np.array(keys), sizes)
    for values, own in zip(x.T, names["x"], strict=True):
        if own["epoch"] is not None:
            values = times(values, own["epoch"])
        elif own["name"] in style.integers and np.abs(values - values.round()).max(initial=0.0) < 1e-6:
            values = values.round().astype(np.int64)
        columns[own["name"]] = values
    return columns


def beside(given: Mapping[str, Any], answers: Mapping[str, Any]) -> dict[str, Any]:
    """The given columns and then the answers, with no name twice."""
    return {name_beside_answers(name) if name in answers else name: own for name, own in given.items()} | dict(answers)


def _localised(series: "nw.Series[Any]", zone: str) -> Any:
    """An hour that the clock repeats is taken for its first pass, and one that it skips is missing."""
    native = series.to_native()
    if series.implementation.is_pandas():
        return native.dt.tz_localize(zone, ambiguous=np.ones(len(native), bool), nonexistent="NaT")
    return native.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")


def frame(columns: Mapping[str, Any], library: str | None, index: Any = None) -> Any:
    """A frame of that library, or of whichever is installed."""
    library = library or next((name for name in ("pandas", "polars") if importlib.util.find_spec(name)), None)
    if library == "pandas":
        import pandas as pd

        # A series keeps its values, and not its own index.
        return pd.DataFrame({name: getattr(own, "array", own) for name, own in columns.items()}, index=index)
    if library == "polars":
        import polars as pl

        is_plain = {name: isinstance(own, np.ndarray) and own.dtype == object for name, own in columns.items()}
        return pl.DataFrame(
            {name: list(own) if is_plain[name] else own for name, own in columns.items()}, nan_to_null=True
        )
    raise UsageError("a frame needs pandas or Polars")


def with_calendar(native: Any, names: Mapping[str, Any], style: Style) -> Any:
    """Gives the inputs of a frame the time zone or the type of dates that the rows had."""
    table = nw.from_native(native, eager_only=True)
    for own in names["x"]:
        name, zone = own["name"], style.time_zones.get(own["name"])
        is_date = name in style.dates
        name = name_beside_answers(name) if name_beside_answers(name) in table.columns else name
        if zone and own["is_local"]:
            table = table.with_columns(nw.from_native(_localised(table[name], zone), series_only=True))
        elif zone:
            table = table.with_columns(nw.col(name).dt.replace_time_zone("UTC").dt.convert_time_zone(zone))
        elif is_date and table.implementation.is_polars():
            table = table.with_columns(nw.col(name).cast(nw.Date))
    return table.to_native()


def laid_out(answers: Mapping[str, Any], style: Style) -> Any:
    """A frame of the labels, the points and the answers."""
    columns = beside(inputs(answers, style), gathered(answers["groups"], None))
    return with_calendar(frame(columns, style.library), answers["names"], style)
