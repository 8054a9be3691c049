"""What the caller gives as rows or as queries: a file, a frame, or arrays."""

import csv
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import narwhals as nw
import numpy as np

from ._columns import Column, aligned, column, is_pandas, snapshot
from .errors import DataError, UsageError
from .options import listed, spelled


@dataclass
class Style:
    """How the caller's rows looked, so that results can look alike."""

    library: str | None = None
    time_zones: dict[str, str] = field(default_factory=dict)
    # The inputs that held whole numbers or days.
    integers: frozenset[str] = frozenset()
    dates: frozenset[str] = frozenset()
    # For each grouping column, the value that each text stands for.
    keys: dict[str, dict[str, Any]] = field(default_factory=dict)


@dataclass
class Table:
    """A path, or else columns with the caller's own values for each."""

    path: str | None = None
    values: dict[str, Any] = field(default_factory=dict)
    index: Any = None
    library: str | None = None
    # Arrays mean what they hold. Only a table is searched for codes of missing values and of dates.
    is_literal: bool = False

    @property
    def in_memory(self) -> bool:
        return self.path is None

    def file_state(self) -> object:
        """Something that changes when the file does."""
        state = None if self.path is None else os.stat(self.path)
        return state and (state.st_ino, state.st_size, state.st_mtime_ns)

    def copy(self) -> "Table":
        return replace(self, values={name: snapshot(values) for name, values in self.values.items()})

    def source(self, labels: Iterable[str] = ()) -> str | list[Column]:
        """What the native module reads."""
        if self.path is not None:
            return self.path
        columns = [column(name, values, name in labels) for name, values in self.values.items()]
        if len({len(own) for own in columns}) > 1:
            raise DataError("the lengths differ: " + ", ".join(f"{own.name} has {len(own)} rows" for own in columns))
        return columns

    def style(self, source: str | list[Column], by: Iterable[str]) -> Style:
        columns = [] if isinstance(source, str) else source
        dtypes = {name: str(getattr(values, "dtype", "")).lower() for name, values in self.values.items()}
        return Style(
            self.library,
            {own.name: own.time_zone for own in columns if own.time_zone},
            frozenset(name for name, dtype in dtypes.items() if "int" in dtype),
            frozenset(name for name, dtype in dtypes.items() if dtype == "date"),
            {name: {key_text(key): key for key in _distinct(self.values[name])} for name in by if name in self.values},
        )


def _distinct(values: Any) -> Iterable[Any]:
    return values.unique() if hasattr(values, "unique") else dict.fromkeys(np.asanyarray(values).tolist())


def key_text(key: Any) -> str:
    """A group's value as the model holds it."""
    return str(int(key)) if isinstance(key, float) and key.is_integer() else spelled(key).strip()


def name_beside_answers(name: str) -> str:
    """That of a given column in a frame of answers, one of which has its own name."""
    return f"{name} (input)"


def library_of(data: Any) -> str | None:
    return next((name for name in ("pandas", "polars") if type(data).__module__.startswith(name)), None)


def is_table(data: Any) -> bool:
    return isinstance(data, str | os.PathLike | Mapping) or nw.dependencies.is_into_dataframe(data)


def is_name(value: Any) -> bool:
    return isinstance(value, str | int) or (
        isinstance(value, list | tuple) and all(isinstance(own, str) for own in value)
    )


def are_columns(values: Any, data: Any) -> bool:
    """Whether a list names columns of a table, and is not the labels of its rows."""
    if not (is_name(values) and len(set(values)) == len(values) > 0):
        return False
    own = table(data)
    return not own.in_memory or any(name in own.values for name in values)


@contextmanager
def with_channels(options: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """The options, with a frame of channels as a file."""
    channels = options.get("channels")
    if channels is None or isinstance(channels, str | os.PathLike):
        yield options
        return
    if not is_table(channels):
        raise UsageError("channels= takes a path, a frame or a mapping of columns")
    columns = table(channels, (), ["channel"]).values
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "channels.csv")
        with open(path, "w", newline="", encoding="utf-8") as file:
            rows = zip(*(map(key_text, own) for own in columns.values()), strict=True)
            csv.writer(file).writerows([list(columns), *rows])
        yield {**options, "channels": path}


def table(data: Any, wanted: Sequence[Any] = (), optional: Sequence[Any] = ()) -> Table:
    """A file or a frame. If it has all the `wanted` columns, no others are converted but the `optional` ones."""
    if isinstance(data, str | os.PathLike):
        os.stat(data)
        # The native module would take a bare hyphen for standard input.
        return Table(os.path.join(os.curdir, data) if os.fspath(data) == "-" else os.fspath(data))
    if isinstance(data, Mapping):
        own = Table(values={str(name): values for name, values in aligned(data).items()})
    elif is_pandas(data, "DataFrame"):
        own = Table(values={str(name): values for name, values in data.items()}, index=data.index, library="pandas")
        if len(own.values) < data.shape[1]:
            raise DataError("several columns of the frame have the same name")
        # An index is a column too, if it is asked for by name or holds times.
        for level, name in enumerate(data.index.names):
            values = data.index.get_level_values(level)
            has_times = is_pandas(values, "DatetimeIndex", "PeriodIndex")
            name = "index" if name is None else str(name)
            if name not in own.values and (name in [*wanted, *optional] or has_times):
                own.values = {name: values} | own.values
    else:
        frame = nw.from_native(data, eager_only=True)
        own = Table(values={name: frame[name].to_native() for name in frame.columns}, library=library_of(data))
    names = [str(name) for name in wanted]
    if names and all(name in own.values for name in names):
        kept = {*names, *map(str, optional), *map(name_beside_answers, [*names, *map(str, optional)])}
        own.values = {name: values for name, values in own.values.items() if name in kept}
    return own


def named(values: Any, stem: str, names: Sequence[str] = ()) -> dict[str, Any]:
    """The columns of one argument: under `names` if they are as many, else their own, else numbered."""
    if is_table(values):
        columns = dict(values.items()) if is_pandas(values, "DataFrame") else table(values).values
        columns = {str(name): own for name, own in columns.items()}
        if set(names) <= set(columns):
            return {name: columns[name] for name in names} or columns
    elif is_pandas(values, "Series", "Index") or nw.dependencies.is_into_series(values):
        columns = {str(getattr(values, "name", None) or stem): values}
    else:
        try:
            array = np.atleast_1d(np.asanyarray(values))
        except ValueError as error:
            raise DataError(f"{stem} is no array: {error}") from None
        if array.ndim == 1 and len(names) == len(array) > 1:
            array = array[None]
        if array.ndim == 2 and array.shape[1] != 1:
            columns = {f"{stem}{axis + 1}": array[:, axis] for axis in range(array.shape[1])}
        else:
            columns = {stem: array[:, 0] if array.ndim == 2 else array}
    if names and len(names) != len(columns):
        raise DataError(f"{stem} has {len(columns)} columns, but the model has {len(names)}: {', '.join(names)}")
    return dict(zip(names or columns, columns.values(), strict=True))


def of_arrays(x: Any, roles: Mapping[str, Any], known: Mapping[str, Sequence[str]]) -> tuple[Table, dict[str, Any]]:
    """A table of the inputs and the other arrays, and the names of each role's columns. A model knows those."""
    index = x if is_pandas(x, "Index") else x.index if is_pandas(x, "Series", "DataFrame") else None
    own = Table(index=index, library=library_of(x), is_literal=True)
    names = {}
    for role, values in aligned({"x": x, **roles}).items():
        if values is not None:
            columns = named(values, "c" if role == "covariates" else role, known.get(role, ()))
            if role in ("exposure", "outputs") and len(columns) != 1:
                raise DataError(f"{role} must be one column, but has {len(columns)}")
            names[role] = [f"{role} {name}" if name in own.values else name for name in columns]
            own.values |= dict(zip(names[role], columns.values(), strict=True))
    return own, names


def condition_names(where: Any) -> list[str]:
    return list(where) if isinstance(where, Mapping) else [text.split("=")[0] for text in listed(where)]


def time_names(time: Any) -> list[str]:
    return [name for text in listed(time) for name in (str(text), *str(text).split(","))]


def may_be_pooled(rows: Table, inputs: Sequence[str]) -> bool:
    """Whether the first row's first input comes again, as it does where one series follows another."""
    first = np.asarray(rows.values.get(inputs[0], ())) if inputs else np.empty(0)
    try:
        return first.ndim == 1 and bool(np.any(first[1:] == first[:1]))
    except (TypeError, ValueError):
        return False


def label_names(rows: Table) -> list[str]:
    """The columns that could name a series."""

    def is_label(values: Any) -> bool:
        first = next(iter(values), None) if np.ndim(values) == 1 else None
        return isinstance(first, str | int | np.integer)

    return [name for name, values in rows.values.items() if is_label(values)]
