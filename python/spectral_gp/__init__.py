"""Gaussian processes for data whose cycles, strength and noise change along the way.

`simulate` draws from any spectrum, and `fit(spectrum=...)` learns one.
`fit` and `forecast` need no tuning. `GP`, `kernels` and `Density` are the parts, for a model of your own.
`SpectralRegressor` and `SpectralClassifier` need scikit-learn, and `spectral_gp.dask` needs Dask.

Every example in these docstrings starts with the same two imports:

    >>> import numpy as np
    >>> import spectral_gp
    >>> t = np.arange(0, 600, 0.5)
    >>> sea = spectral_gp.simulate("jonswap(4, 10, 3.3)", t)[:, 0]
    >>> round(spectral_gp.fit(t, sea, spectrum="jonswap").report.parameters["tp"])
    10
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import kernels
from ._native import VERSION as __version__
from .density import Density
from .errors import DataError, InternalError, SpectralError, SpectralWarning, UsageError
from .fitting import backtest, fit, forecast
from .model import Model, load
from .options import FitOptions, SimulateOptions, TableOptions
from .prediction import Prediction
from .process import GP, Posterior
from .report import Report
from .simulation import Draws, simulate

if TYPE_CHECKING:
    from .estimators import SpectralClassifier as SpectralClassifier
    from .estimators import SpectralRegressor as SpectralRegressor

__all__ = [
    "GP",
    "DataError",
    "Density",
    "Draws",
    "FitOptions",
    "InternalError",
    "Model",
    "Posterior",
    "Prediction",
    "Report",
    "SimulateOptions",
    "SpectralError",
    "SpectralWarning",
    "TableOptions",
    "UsageError",
    "__version__",
    "backtest",
    "fit",
    "forecast",
    "kernels",
    "load",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """Imports what needs an optional package when it is first used."""
    if name in ("SpectralRegressor", "SpectralClassifier"):
        return getattr(import_module(".estimators", __name__), name)
    if name == "dask":
        return import_module(".dask", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
