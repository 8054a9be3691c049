"""Arrays and series of any kind, as the columns that the native module reads."""

import datetime
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import NDArray

from .errors import DataError

Array = NDArray[np.float64]
NO_TIME = np.iinfo(np.int64).min


@dataclass
class Column:
    """It has numbers, or else integers: indices into its levels, or with no levels, microseconds since 1970 in UTC."""

    name: str
    numbers: Array | None = None
    integers: NDArray[np.int64] | None = None
    offsets: NDArray[np.int64] | None = None
    levels: list[str] | None = None
    is_category: bool = False
    time_zone: str | None = None

    def __len__(self) -> int:
        values = self.integers if self.numbers is None else self.numbers
        return 0 if values is None else len(values)


def floats(values: Any, name: str) -> Array:
    """Real numbers of any type and layout, copied only if they must be. What is masked becomes NaN."""
    try:
        array = np.asanyarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"it has the type {array.dtype}")
        if np.ma.isMaskedArray(array):
            array = np.ma.filled(array.astype(np.float64), np.nan)
        return np.require(array, np.float64, ["C", "A", "E"])
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold real numbers: {error}") from None


def vector(values: Any, name: str) -> Array:
    array = floats(values, name)
    if array.ndim > 2 or (array.ndim == 2 and array.shape[1] != 1):
        raise DataError(f"{name} must have one value for each row, but has the shape {array.shape}")
    return array.reshape(-1)


def points(values: Any) -> Array:
    """A row for each point."""
    array = floats(values, "x")
    if array.ndim > 2:
        raise DataError(f"x must have a row for each point, but has the shape {array.shape}")
    return array if array.ndim == 2 else array.reshape(-1, 1)


def is_pandas(value: Any, *kinds: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, kind) for kind in kinds))


def aligned(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of one call, with each pandas object's rows in the order of the first one's index."""
    indexed = [name for name, own in arguments.items() if is_pandas(own, "Series", "DataFrame")]
    result = dict(arguments)
    for name in indexed[1:]:
        index, own = arguments[indexed[0]].index, arguments[name]
        if len(own) != len(index) or own.index.equals(index):
            continue
        if not (index.is_unique and own.index.is_unique and index.isin(own.index).all()):
            raise DataError(
                f"{indexed[0]} and {name} have different indexes: align them, or give arrays to pair them by position"
            )
        result[name] = own.reindex(index)
    return result


def snapshot(values: Any) -> Any:
    """A column that no later change to the caller's own will reach."""
    if isinstance(values, np.ndarray | list) or is_pandas(values, "Series"):
        return values.copy()
    return values.clone() if hasattr(values, "clone") else values


def _micros(times: Any) -> NDArray[np.int64]:
    return np.ascontiguousarray(np.asarray(times).astype("datetime64[us]", copy=False)).view(np.int64)


def _of_objects(name: str, values: list[Any]) -> Column:
    """Text is left to the command's reader, which knows numbers, dates and missing values in it."""

    def text(value: Any) -> str:
        if isinstance(value, complex):
            raise DataError(f"{name} must hold real numbers, but holds {value}")
        if isinstance(value, bool | np.bool_):
            return str(value).lower()
        if isinstance(value, float) and value.is_integer():
            return str(int(value))
        return value.isoformat() if isinstance(value, datetime.date) else str(value)

    try:
        codes = {value: code for code, value in enumerate(dict.fromkeys(values))}
    except TypeError:
        raise DataError(f"{name} must hold numbers, dates or text") from None
    levels = ["" if value is None or text(value) in ("nan", "NaT", "<NA>") else text(value) for value in codes]
    return Column(name, integers=np.fromiter(map(codes.__getitem__, values), np.int64, len(values)), levels=levels)


def _of_array(name: str, values: Any) -> Column:
    array = np.asanyarray(values)
    if array.ndim != 1:
        raise DataError(f"{name} must have one value for each row, but has the shape {array.shape}")
    if np.ma.isMaskedArray(array) and array.dtype.kind in "Mm":
        array = array.filled(array.dtype.type("NaT"))
    if array.dtype.kind == "M":
        return Column(name, integers=_micros(array))
    if array.dtype.kind == "m":
        return Column(name, numbers=np.asarray(array / np.timedelta64(1, "D")))
    if array.dtype.kind in "OUST":
        return _of_objects(name, (array.astype(str) if array.dtype.kind == "S" else array).tolist())
    return Column(name, numbers=floats(array, name))


def _of_series(name: str, series: "nw.Series[Any]", is_label: bool) -> Column:
    dtype = series.dtype
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        utc = _micros(series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy())
        offsets = (_micros(series.dt.replace_time_zone(None).to_numpy()) - utc) // 1_000_000
        return Column(name, integers=utc, offsets=offsets, time_zone=dtype.time_zone)
    if dtype in (nw.Datetime, nw.Date):
        return Column(name, integers=_micros(series.cast(nw.Datetime("us")).to_numpy()))
    if dtype == nw.Duration:
        return _of_array(name, series.to_numpy())
    if (dtype.is_numeric() or dtype == nw.Boolean) and not is_label:
        return Column(name, numbers=floats(series.cast(nw.Float64).to_numpy(), name))
    own = _of_objects(name, series.to_list())
    own.is_category = dtype in (nw.Categorical, nw.Enum)
    return own


def column(name: str, values: Any, is_label: bool = False) -> Column:
    """A label keeps all its digits, which a float might not."""
    if is_pandas(values, "Index"):
        values = values.to_series()
    if is_pandas(values, "Series") and isinstance(values.dtype, sys.modules["pandas"].PeriodDtype):
        values = values.dt.to_timestamp()
    if is_pandas(values, "Series") and (zone := getattr(getattr(values.dtype, "pyarrow_dtype", None), "tz", None)):
        # Before version 3, pandas takes the zone off an Arrow-backed time without moving its clock.
        values = values.astype(sys.modules["pandas"].DatetimeTZDtype(values.dtype.pyarrow_dtype.unit, zone))
    series = nw.from_native(values, series_only=True, pass_through=True)
    if isinstance(series, nw.Series):
        return _of_series(name, series, is_label)
    return _of_objects(name, np.asanyarray(values).tolist()) if is_label else _of_array(name, values)
