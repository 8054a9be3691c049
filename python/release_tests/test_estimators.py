import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris, make_friedman1
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from spectral_gp import SpectralClassifier, SpectralRegressor

pytestmark = pytest.mark.filterwarnings("ignore::spectral_gp.SpectralWarning")


@parametrize_with_checks([SpectralRegressor(), SpectralClassifier()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("estimator", "rows"),
    [(SpectralRegressor(), make_friedman1(120, 5, random_state=0)), (SpectralClassifier(), load_iris(return_X_y=True))],
)
def test_a_pipeline_is_cross_validated_by_two_jobs(estimator, rows):
    assert cross_val_score(make_pipeline(StandardScaler(), estimator), *rows, cv=3, n_jobs=2).mean() > 0.9


def test_deviations_covariances_and_draws_are_scikit_learns(wave):
    x, y = wave[0][:, None], wave[1]
    ours = SpectralRegressor("rbf", trend="none", set={"variance": 1, "lengthscale": 2, "noise_sd": 0.3}).fit(x, y)
    peer = GaussianProcessRegressor(kernels.RBF(2) + kernels.WhiteKernel(0.09), alpha=0, optimizer=None).fit(x, y)
    at = np.array([[3.0], [21.0], [22.0]])
    for wanted in ({"return_std": True}, {"return_cov": True}):
        for own, expected in zip(ours.predict(at, **wanted), peer.predict(at, **wanted), strict=True):
            assert_allclose(own, expected, atol=1e-9)
    assert_allclose(np.cov(ours.sample_y(at, 20_000)), peer.predict(at, return_cov=True)[1], atol=0.02)
