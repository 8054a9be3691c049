"""scikit-learn's interface."""

import numbers
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from ._calls import run
from ._columns import Array, points
from .errors import DataError, needing
from .fitting import fit
from .model import Model

with needing("sklearn"):
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data

# Signal cannot be told from noise with fewer.
FEWEST_ROWS = 3


def _seed(random_state: Any) -> int:
    return int(
        random_state if isinstance(random_state, numbers.Integral) else check_random_state(random_state).randint(2**31)
    )


def _unmasked(values: Any) -> Any:
    """scikit-learn would drop the mask, and use what lies under it."""
    if np.ma.is_masked(values):
        raise DataError("some values are masked: leave those rows out, or use spectral_gp.fit, which skips them")
    return values


class _Spectral(BaseEstimator):
    def _training(self, X: Any, y: Any, **checks: Any) -> tuple[Array, Any]:
        X, y = validate_data(
            self, _unmasked(X), _unmasked(y), dtype=np.float64, ensure_min_samples=FEWEST_ROWS, **checks
        )
        # A fold may leave a feature constant, which then explains nothing.
        varies = np.ptp(X, axis=0) > 0
        # On the sphere, a place needs both its coordinates.
        varies[:2] |= bool(self.sphere)
        self.features_ = np.flatnonzero(varies) if varies.any() else np.zeros(1, int)
        return X[:, self.features_], y

    def _queries(self, X: Any) -> Array:
        check_is_fitted(self)
        X = validate_data(self, _unmasked(X), dtype=np.float64, reset=False)
        return points(X if len(self.features_) == X.shape[1] else X[:, self.features_])

    def _fit(self, X: Array, y: Any, **more: Any) -> Model:
        options = self.get_params()
        options["transform"] = options.pop("y_transform", None)
        return fit(X, y, seed=_seed(options.pop("random_state")), **options, **more)


class SpectralRegressor(RegressorMixin, _Spectral):
    """Gaussian process regression that needs no tuning.

    The parameters are the options of `fit`, where None is the default. Its `transform` is `y_transform` here, as
    scikit-learn keeps that name for a method.

    Attributes:
        model_: The fitted `Model`.
        features_: The indices of the features that it uses, which are those that vary.
        log_marginal_likelihood_value_: log p(y).

    Example:
        >>> X = np.arange(12)[:, None]
        >>> y = 2 * X[:, 0] + np.random.default_rng(0).normal(0, 0.1, 12)
        >>> regressor = spectral_gp.SpectralRegressor().fit(X, y)
        >>> regressor.predict([[2.5]]).round()
        array([5.])
    """

    def __init__(
        self,
        model: str = "auto",
        *,
        family: str | None = None,
        y_transform: str | None = None,
        trend: str | None = None,
        period: Any = None,
        sphere: bool = False,
        set: Mapping[str, float] | None = None,
        solver: str = "auto",
        tolerance: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.model = model
        self.family = family
        self.y_transform = y_transform
        self.trend = trend
        self.period = period
        self.sphere = sphere
        self.set = set
        self.solver = solver
        self.tolerance = tolerance
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Fits the model. The columns of a matrix y are several outputs of it.

        Example:
            >>> X = np.arange(12)[:, None]
            >>> y = 2 * X[:, 0] + np.random.default_rng(0).normal(0, 0.1, 12)
            >>> regressor = spectral_gp.SpectralRegressor().fit(X, y)
            >>> regressor.model_.report.n
            12
        """
        has_several = y is not None and np.asarray(y).shape[1:] > (1,)
        self.model_ = self._fit(*self._training(X, y, y_numeric=True, multi_output=has_several))
        self.log_marginal_likelihood_value_ = self.model_.report["log_marginal_likelihood"]
        return self

    def predict(self, X: Any, return_std: bool = False, return_cov: bool = False) -> Any:
        """The mean, with the standard deviations or the covariance of new observations if asked.

        Those include the noise, as scikit-learn's do when its kernel has a `WhiteKernel`. Several outputs are along
        a last axis.

        Example:
            >>> X = np.arange(12)[:, None]
            >>> y = 2 * X[:, 0] + np.random.default_rng(0).normal(0, 0.1, 12)
            >>> regressor = spectral_gp.SpectralRegressor().fit(X, y)
            >>> mean, sd = regressor.predict([[2.5], [30.0]], return_std=True)
            >>> bool(sd[0] < sd[1])
            True
        """
        if return_std and return_cov:
            raise RuntimeError("At most one of return_std or return_cov can be requested.")
        X = self._queries(X)
        models = [self.model_[name] for name in self.model_.outputs] or [self.model_]
        if return_cov:
            each = [run(own._models.predict_joint, X) for own in models]
        else:
            each = [(own.mean, own.sd_obs) for own in (model.predict(X) for model in models)]
        mean, spread = each[0] if len(each) == 1 else (np.stack(own, axis=-1) for own in zip(*each, strict=True))
        return (mean, spread) if return_std or return_cov else mean

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = 0) -> Array:
        """Draws with the moments that `predict` gives: a row for each point and a column for each draw.

        Several outputs are along an axis between those two.

        Example:
            >>> X = np.arange(12)[:, None]
            >>> y = 2 * X[:, 0] + np.random.default_rng(0).normal(0, 0.1, 12)
            >>> regressor = spectral_gp.SpectralRegressor().fit(X, y)
            >>> regressor.sample_y([[2.5], [3.5]], n_samples=10).shape
            (2, 10)
        """
        X = self._queries(X)
        seed = _seed(random_state)
        prediction = self.model_.predict(X)
        noise_sd = np.sqrt(np.maximum(prediction.sd_obs**2 - prediction.sd**2, 0.0))
        draws = self.model_.sample(X, n_samples, seed=seed)
        draws = draws + noise_sd[:, None] * np.random.default_rng(seed).standard_normal(draws.shape)
        return draws.reshape(-1, len(X), n_samples).swapaxes(0, 1) if self.model_.outputs else draws


class SpectralClassifier(ClassifierMixin, _Spectral):
    """Gaussian process classification. Of more than two classes, each is set against the rest.

    The parameters are the options of `fit`, where None is the default.

    Attributes:
        classes_: The labels, in rising order.
        models_: A `Model` for each class, or of two, for the second.
        features_: The indices of the features that it uses, which are those that vary.

    Example:
        >>> X = np.arange(40.0)[:, None]
        >>> labels = np.where(X[:, 0] + np.random.default_rng(0).normal(0, 5, 40) < 20, "cold", "warm")
        >>> classifier = spectral_gp.SpectralClassifier().fit(X, labels)
        >>> classifier.score([[2], [37]], ["cold", "warm"])
        1.0
    """

    def __init__(
        self,
        model: str = "auto",
        *,
        trend: str | None = None,
        sphere: bool = False,
        set: Mapping[str, float] | None = None,
        solver: str = "auto",
        tolerance: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.model = model
        self.trend = trend
        self.sphere = sphere
        self.set = set
        self.solver = solver
        self.tolerance = tolerance
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Fits the models.

        Example:
            >>> X = np.arange(40.0)[:, None]
            >>> labels = np.where(X[:, 0] + np.random.default_rng(0).normal(0, 5, 40) < 20, "cold", "warm")
            >>> classifier = spectral_gp.SpectralClassifier().fit(X, labels)
            >>> classifier.classes_.tolist()
            ['cold', 'warm']
        """
        X, y = self._training(X, y)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("a classifier needs at least two classes, but y has only one class")
        modelled = [1] if len(self.classes_) == 2 else range(len(self.classes_))
        self.models_ = [self._fit(X, codes == code, family="bernoulli") for code in modelled]
        return self

    def predict_proba(self, X: Any) -> Array:
        """The probability of each of `classes_`, with a row for each point.

        Example:
            >>> X = np.arange(40.0)[:, None]
            >>> labels = np.where(X[:, 0] + np.random.default_rng(0).normal(0, 5, 40) < 20, "cold", "warm")
            >>> classifier = spectral_gp.SpectralClassifier().fit(X, labels)
            >>> classifier.predict_proba([[37]]).round()
            array([[0., 1.]])
        """
        X = self._queries(X)
        own = np.column_stack([model.predict(X).mean for model in self.models_])
        return np.hstack([1.0 - own, own]) if len(self.models_) == 1 else own / own.sum(axis=1, keepdims=True)

    def predict(self, X: Any) -> Any:
        """The likeliest class.

        Example:
            >>> X = np.arange(40.0)[:, None]
            >>> labels = np.where(X[:, 0] + np.random.default_rng(0).normal(0, 5, 40) < 20, "cold", "warm")
            >>> classifier = spectral_gp.SpectralClassifier().fit(X, labels)
            >>> classifier.predict([[2], [37]]).tolist()
            ['cold', 'warm']
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]
