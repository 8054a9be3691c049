"""A fitted model."""

import functools
import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from . import _native, _results
from ._calls import run
from ._columns import Array, Column, is_pandas, points
from ._tables import Style, Table, condition_names, is_table, key_text, of_arrays, table, time_names
from .errors import DataError, UsageError
from .options import Names, Stretch, TableOptions, listed, spelled
from .prediction import Prediction
from .report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Path = str | os.PathLike[str]
Grid = tuple[Any, Any, int | Sequence[int]]

_ROLES = ("y", "sigma", "covariates", "exposure", "by", "records", "outputs")


class Model:
    """A fitted model, or one for each group of rows. Get one from `fit` or `load`. It never changes.

    Queries and rows may be a frame or a file that has the model's columns, or arrays.

    Example:
        >>> x = np.arange(12)
        >>> model = spectral_gp.fit(x, 2 * x + np.random.default_rng(0).normal(0, 0.1, 12))
        >>> model.predict([2.5, 4.5]).mean.round()
        array([5., 9.])
    """

    def __init__(self, models: _native.Models, style: Style | None = None) -> None:
        self._models = models
        self._style = style or Style()
        self._names = models.names()
        self._inputs = [own["name"] for own in self._names["x"]]

    def _source(self, rows: Table | None) -> str | list[Column] | None:
        labels = self._names["by"] + listed(self._names["records"]) + listed(self._names["outputs"])
        return None if rows is None else rows.source(labels)

    def _table(self, data: Any, roles: Mapping[str, Any], options: Mapping[str, Any]) -> Table:
        known = {role: listed(self._names[role]) for role in _ROLES}
        if self._names["y_columns"]:
            known |= {"y": self._names["y_columns"], "sigma": self._names["sigma_columns"]}
        if not is_table(data) or any(values is not None for values in roles.values()):
            for role, values in roles.items():
                if values is not None and not known[role]:
                    raise UsageError(f"the model was fitted with no {role}")
            if "y" in roles and roles["y"] is None:
                if not is_pandas(data, "Series"):
                    raise UsageError("give y, or a table that has it")
                data, roles = data.index, {**roles, "y": data}
            return of_arrays(data, roles, known | {"x": self._inputs})[0]
        wanted = self._inputs + known["covariates"] + (known["y"] if "y" in roles else [])
        optional = known["sigma"] + known["exposure"] + known["by"] + known["records"] + known["outputs"]
        optional += condition_names(options.get("where"))
        parts = [name for own in self._names["x"] for name in own["parts"]] + time_names(options.get("time"))
        return table(data, () if options.get("wide") else wanted, wanted + optional + parts)

    def _queries(
        self, x: Any, ahead: int | None, grid: Grid | None, roles: Mapping[str, Any], options: Mapping[str, Any]
    ) -> "_Queries":
        if sum(own is not None for own in (x, ahead, grid)) != 1:
            raise UsageError("give one of x, ahead and grid")
        if x is not None:
            return _Queries(self, dict(options), self._table(x, roles, options).copy())
        if any(values is not None for values in roles.values()):
            raise UsageError("covariates, exposures, errors, records and outputs go with x")
        ends = [",".join(map(spelled, listed(own))) for own in grid] if grid else [None] * 3
        named = dict(zip(("from", "to", "count"), ends, strict=True))
        return _Queries(self, {"ahead": ahead, **named, **options}, None)

    def _takes_plain(self, x: Any) -> bool:
        """Whether these queries can be read where they lie."""
        names = self._names
        is_plain = not (names["by"] or names["covariates"] or names["exposure"] or names["outputs"])
        is_numeric = type(x) is np.ndarray and x.dtype.kind in "biuf" and (x.ndim == 2 or len(self._inputs) == 1)
        return is_plain and is_numeric and all(own["epoch"] is None for own in names["x"])

    def predict(
        self,
        x: Any = None,
        *,
        ahead: int | None = None,
        grid: Grid | None = None,
        covariates: Any = None,
        exposure: Any = None,
        records: Any = None,
        outputs: Any = None,
        sigma: Any = None,
        known_errors: bool = False,
        above: float | Sequence[float] = (),
        sum: bool = False,
        average: bool = False,
        per: Stretch | None = None,
        each: bool = False,
        components: bool = False,
        derivative: bool = False,
        output: Path | None = None,
        **options: Unpack[TableOptions],
    ) -> Prediction:
        """Predicts at the points `x`, at so many steps `ahead`, or on a `grid` of (first point, last point, count).

        Args:
            covariates, exposure, records: Their values, where x is an array. With no labels, the record is a new one.
            outputs: Each query's output. With none, every query is answered for one output after another.
            known_errors: Counts the queries' own errors in `sd_obs`, quantiles and chances. Beside an array, give
                them as `sigma`.
            above: Adds a column such as `above50` for each value: the chance that a new observation is greater.
            sum, average: Gives one answer for all the queries, from their joint distribution.
            per: Gives one for each "hour", "day", "week", "month", "quarter" or "year", or for so many steps.
            each: Keeps the totals of groups and records apart.
            components: Adds the trend, each background, cycle and effect, with their deviations.
            derivative: Adds the slope and its deviation.
            output: Also writes the command's CSV here, or for a grid and a name ending in .tif, a GeoTIFF.

        Example:
            >>> x = np.arange(12)
            >>> model = spectral_gp.fit(x, 2 * x + np.random.default_rng(0).normal(0, 0.1, 12))
            >>> model.predict(ahead=2).mean.round()
            array([24., 26.])
            >>> model.predict(ahead=2, sum=True).mean.round()
            array([50.])
        """
        roles = {"covariates": covariates, "exposure": exposure, "records": records, "outputs": outputs}
        # What is asked about holds for quantiles too, which are asked for later.
        subject = {"sum": sum, "average": average, "each": each, "known_errors": known_errors or sigma is not None}
        subject = {name: True for name, is_given in subject.items() if is_given}
        given = {**options, **subject, **({} if per is None else {"per": per})}
        queries = self._queries(x, ahead, grid, {**roles, "sigma": sigma}, given)
        more = {"above": listed(above), "components": components, "derivative": derivative}
        if self._takes_plain(x) and not (given or any(more.values())) and output is None and records is None:
            columns = dict(zip(("mean", "sd", "sd_obs"), run(self._models.predict_plain, points(x)), strict=True))
        else:
            columns = queries.ask(self._models.predict, output, **more)
        return Prediction(columns, queries.quantiles, queries.framed)

    def sample(
        self,
        x: Any = None,
        draws: int = 1,
        *,
        seed: int = 0,
        prior: bool = False,
        observations: bool = False,
        ahead: int | None = None,
        grid: Grid | None = None,
        covariates: Any = None,
        exposure: Any = None,
        records: Any = None,
        outputs: Any = None,
        output: Path | None = None,
        **options: Unpack[TableOptions],
    ) -> Array:
        """Draws whole functions, with a row for each point and a column for each draw. Points are as in `predict`.

        For counts they are rates, and for classes probabilities. `prior` draws about the fitted trend, and
        `observations` draws what would be observed, with the family's noise.

        Example:
            >>> x = np.arange(12)
            >>> model = spectral_gp.fit(x, 2 * x + np.random.default_rng(0).normal(0, 0.1, 12))
            >>> model.sample(ahead=4, draws=100, seed=1).shape
            (4, 100)
        """
        roles = {"covariates": covariates, "exposure": exposure, "records": records, "outputs": outputs}
        queries = self._queries(x, ahead, grid, roles, options)
        asked = {"draws": draws, "seed": seed, "prior": prior, "observations": observations}
        columns = queries.ask(self._models.sample, output, **asked)
        return np.column_stack(list(columns.values()))

    def score(
        self,
        data: Any = None,
        y: Any = None,
        *,
        sigma: Any = None,
        covariates: Any = None,
        exposure: Any = None,
        records: Any = None,
        outputs: Any = None,
        rows: bool = False,
        **options: Unpack[TableOptions],
    ) -> Any:
        """The NLPD, MAE, RMSE, CRPS and 95% coverage of other rows, or with none, of its own left out in turn.

        With `rows` it is a frame with a row for each: its inputs, `y`, `mean`, `sd_obs`, and `tail`, the two-sided
        probability of a value so far out.

        Example:
            >>> x = np.arange(12)
            >>> model = spectral_gp.fit(x, 2 * x + np.random.default_rng(0).normal(0, 0.1, 12))
            >>> model.score([12, 13], [24.2, 25.9])["mae"] < 0.5
            True
        """
        labels = {"records": records, "outputs": outputs}
        roles = {"y": y, "sigma": sigma, "covariates": covariates, "exposure": exposure, **labels}
        given = None if data is None else self._table(data, roles, options)
        asked = self._source(given), _with_codes(given, options)
        if rows:
            return _results.laid_out(run(self._models.score_rows, *asked), self._style)
        return json.loads(run(self._models.score, *asked))

    def update(
        self,
        data: Any,
        y: Any = None,
        *,
        sigma: Any = None,
        covariates: Any = None,
        exposure: Any = None,
        records: Any = None,
        outputs: Any = None,
        **options: Unpack[TableOptions],
    ) -> "Model":
        """A new model, with more rows and the same parameters.

        Example:
            >>> x = np.arange(12)
            >>> model = spectral_gp.fit(x, 2 * x + np.random.default_rng(0).normal(0, 0.1, 12))
            >>> model.update([12, 13], [24.2, 25.9]).report.n
            14
        """
        labels = {"records": records, "outputs": outputs}
        roles = {"y": y, "sigma": sigma, "covariates": covariates, "exposure": exposure, **labels}
        rows = self._table(data, roles, options)
        return Model(run(self._models.update, self._source(rows), _with_codes(rows, options)), self._style)

    def plot(self, show: Names | None = None, *, ahead: int | None = None) -> "Figure":
        """A matplotlib figure of the views that apply, of those in `show`, or of a forecast so many steps `ahead`.

        The views are fit, components, folded, spectrum, kernel, density, coherence, effects, local and variogram.

        Example:
            >>> x = np.arange(12)
            >>> model = spectral_gp.fit(x, 2 * x + np.random.default_rng(0).normal(0, 0.1, 12))
            >>> model.plot(ahead=3).savefig("forecast.png")
        """
        from ._figures import figure

        if ahead is not None:
            return figure(run(self._models.plot_forecast, {"ahead": ahead}))
        return figure(run(self._models.plot, {"show": show}))

    @functools.cached_property
    def report(self) -> Report:
        """What it found, in the data's units.

        Example:
            >>> x = np.arange(12)
            >>> model = spectral_gp.fit(x, 2 * x + np.random.default_rng(0).normal(0, 0.1, 12))
            >>> model.report.n, model.report.family
            (12, 'gaussian')
        """
        info = run(self._models.info)
        report = Report(json.loads(info["json"]))
        report.text = info["text"]
        return report

    @property
    def groups(self) -> list[tuple[Any, ...]]:
        """Each group's values in the grouping columns. `model[values]` is that group's own model.

        Example:
            >>> sales = np.random.default_rng(0).normal(50, 5, 40)
            >>> table = {"shop": ["a", "b"] * 20, "week": np.arange(40) // 2, "sales": sales}
            >>> spectral_gp.fit(table, x="week", y="sales", by="shop").groups
            [('a',), ('b',)]
        """
        keys = [self._style.keys.get(name, {}) for name in self._names["by"]]
        return [
            tuple(own.get(text, text) for own, text in zip(keys, key, strict=True))
            for key in self._models.keys()
            if key
        ]

    @property
    def records(self) -> list[Any]:
        """The labels of its records. `model[label]` is one record's own model.

        Example:
            >>> rng, x = np.random.default_rng(0), np.linspace(0, 1, 10)
            >>> curves = rng.normal(size=(30, 1)) * x + rng.normal(0, 0.05, (30, 10))
            >>> spectral_gp.fit(x, curves, records=True).records[:3]
            [0, 1, 2]
        """
        keys = self._style.keys.get(self._names["records"], {})
        return [keys.get(text, text) for text in self._models.records()]

    @property
    def outputs(self) -> list[Any]:
        """The names of its outputs, if it has several. `model[name]` is one's own model, which draws on them all.

        Example:
            >>> steps, *noise = np.random.default_rng(0).normal(size=(3, 80))
            >>> table = {"x": np.arange(80), "a": steps.cumsum() + noise[0], "b": 2 * steps.cumsum() + noise[1]}
            >>> model = spectral_gp.fit(table, x="x", y=["a", "b"])
            >>> model.outputs
            ['a', 'b']
        """
        keys = self._style.keys.get(self._names["outputs"], {})
        return [keys.get(text, text) for text in self._models.outputs()]

    def coherences(self) -> dict[str, tuple[Array, Array, Array]]:
        """For a few pairs of outputs or stations: frequencies, coherences, and the first one's lead in degrees.

        Example:
            >>> steps, *noise = np.random.default_rng(0).normal(size=(3, 80))
            >>> table = {"x": np.arange(80), "a": steps.cumsum() + noise[0], "b": 2 * steps.cumsum() + noise[1]}
            >>> model = spectral_gp.fit(table, x="x", y=["a", "b"])
            >>> [(frequency, coherence, lead)] = model.coherences().values()
            >>> bool(coherence.max() > 0.9)
            True
        """
        return {pair: (frequency, size, phase) for pair, (frequency, size, phase) in self._models.coherences()}

    def modes(self) -> tuple[Array, Array]:
        """Even points, and a column for each leading mode in which its records differ, at one standard deviation.

        Example:
            >>> rng, x = np.random.default_rng(0), np.linspace(0, 1, 10)
            >>> curves = rng.normal(size=(30, 1)) * x + rng.normal(0, 0.05, (30, 10))
            >>> points, modes = spectral_gp.fit(x, curves, records=True).modes()
            >>> bool(abs(modes[-1, 0]) > 5 * abs(modes[0, 0]))
            True
        """
        return self._models.modes()

    def __getitem__(self, key: Any) -> "Model":
        models = self._models.group([key_text(own) for own in listed(key)])
        if models is None:
            raise KeyError(key)
        return Model(models, self._style)

    def save(self, path: Path) -> None:
        """Writes the command's model file. A failure leaves any old file whole.

        Example:
            >>> x = np.arange(12)
            >>> model = spectral_gp.fit(x, 2 * x + np.random.default_rng(0).normal(0, 0.1, 12))
            >>> model.save("model.json")
        """
        run(self._models.save, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (run(self._models.to_bytes), self._style)

    def __repr__(self) -> str:
        return (
            f"Model of {len(self.groups)} groups by {', '.join(self._names['by'])}" if self.groups else self.report.text
        )

    def _repr_html_(self) -> str | None:
        return None if self.groups else self.report._repr_html_()


@dataclass
class _Queries:
    """The points of one call, which can be asked about again."""

    model: Model
    options: dict[str, Any]
    rows: Table | None
    laid_out: dict[str, Any] | None = None
    file_state: object = None

    def ask(self, job: Callable[..., Any], output: Path | None = None, **options: Any) -> dict[str, Array]:
        model, rows = self.model, self.rows
        answers = run(job, model._source(rows), self.options | options, output)
        self.file_state = rows.file_state() if rows else None
        groups = answers["groups"]
        has_rows = rows is not None and rows.in_memory and not any(map(self.options.get, ("wide", "sum", "average")))
        if (
            rows
            and has_rows
            and all(name in rows.values for name in model._names["by"] + listed(model._names["outputs"]))
        ):
            return _results.gathered(groups, len(next(iter(rows.values.values()))))
        self.laid_out = _results.inputs(answers, model._style)
        return _results.gathered(groups, None)

    def quantiles(self, levels: list[float]) -> list[Array]:
        if self.rows and self.rows.file_state() != self.file_state:
            raise DataError(f"{self.rows.path} has changed since the prediction: predict again")
        columns = self.ask(self.model._models.predict, quantiles=levels)
        return [columns[f"q{level}"] for level in levels]

    def framed(self, columns: dict[str, Array], library: str | None) -> Any:
        model, rows = self.model, self.rows or Table()
        library = library or rows.library or model._style.library
        if self.laid_out is not None:
            frame = _results.frame(_results.beside(self.laid_out, columns), library)
            return _results.with_calendar(frame, model._names, model._style)
        inputs = {name: values for name, values in rows.values.items() if name != model._names["y"]}
        if library != rows.library:
            inputs = {name: np.asarray(values) for name, values in inputs.items()}
        return _results.frame(_results.beside(inputs, columns), library, rows.index)


def _with_codes(rows: Table | None, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """As in a fit, a number in an array is no code for a missing value."""
    return {"missing": "none", **options} if rows and rows.is_literal else options


def _unpickled(content: bytes, style: Style) -> Model:
    return Model(run(_native.Models.from_bytes, content), style)


def load(path: Path) -> Model:
    """Opens a model file of this release or any earlier one, whether Python or the command wrote it.

    Example:
        >>> x = np.arange(12)
        >>> model = spectral_gp.fit(x, 2 * x + np.random.default_rng(0).normal(0, 0.1, 12))
        >>> model.save("model.json")
        >>> spectral_gp.load("model.json").report.n
        12
    """
    os.stat(path)
    return Model(run(_native.Models.load, path))
