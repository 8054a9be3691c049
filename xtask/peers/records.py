"""The peer that learns from many records."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

Array = Any
Run = Callable[[], Iterable[float]]

# The true number of modes, and the best of eight settings for the smoothing.
MODES = 6
SMOOTHING = {"n_segments": 10, "penalty": (0.01, 0.01)}


def principal_components(record: Array, x: Array, y: Array, test_record: Array, test_x: Array) -> Run:
    """The scores are conditional means (Yao, Müller and Wang, 2005)."""
    from FDApy.preprocessing import UFPCA
    from FDApy.representation import DenseArgvals, IrregularArgvals, IrregularFunctionalData, IrregularValues

    warnings.simplefilter("ignore")
    rows = {int(own): np.flatnonzero(record == own) for own in np.unique(record)}
    points = IrregularArgvals({key: DenseArgvals({"input_dim_0": x[own]}) for key, own in rows.items()})
    data = IrregularFunctionalData(points, IrregularValues({key: y[own] for key, own in rows.items()}))

    def run() -> Array:
        model = UFPCA(method="covariance", n_components=MODES)
        model.fit(data, method_smoothing="PS", kwargs_covariance=SMOOTHING)
        curves = model.inverse_transform(model.transform(method="PACE"))
        return curves.values[test_record.astype(int), np.searchsorted(curves.argvals["input_dim_0"], test_x)]

    return run
