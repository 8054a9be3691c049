import pickle

import numpy as np
import pytest
import spectral_gp as sg
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as theirs
from spectral_gp import kernels


def gaussian(w, variance, length):
    return variance * length / np.sqrt(2 * np.pi) * np.exp(-0.5 * (w * length) ** 2)


def burst(w, w2, center):
    return np.exp(-((w - w2) ** 2) / 4 - (w + w2) ** 2 / 64 - 1j * (w - w2) * center) / 25


def test_sums_and_products_match_scikit_learn(wave):
    x, y = wave
    ours = sg.GP(2.0 * kernels.Matern(1.5, lengthscale=3) + kernels.Periodic(6.3) * kernels.RBF(0.5, 9), noise_sd=0.2)
    kernel = 2.0 * theirs.Matern(3, nu=1.5) + 0.5 * theirs.ExpSineSquared(1, 6.3) * theirs.RBF(9)
    peer = GaussianProcessRegressor(kernel, alpha=0.04, optimizer=None).fit(x[:, None], y)
    posterior = pickle.loads(pickle.dumps(ours.condition(x, y)))
    mean, sd = peer.predict(x[:, None] + 1, return_std=True)
    assert_allclose(ours.covariance(x, x[:7]), kernel(x[:, None], x[:7, None]), atol=1e-12)
    assert_allclose(posterior.predict(x + 1).mean, mean, atol=1e-9)
    assert_allclose(posterior.predict(x + 1).sd, sd, atol=1e-9)
    assert posterior.log_marginal_likelihood == pytest.approx(peer.log_marginal_likelihood_value_)


def test_a_stationary_density_simulates_and_learns_as_its_kernel_does(wave):
    gp = sg.GP(sg.Density(gaussian, {"variance": 1.0, "length": 1.0}, stationary=True))
    gp.check()
    assert_allclose(np.cov(gp.sample([0.0, 1.0], 4000)), [[1, np.exp(-0.5)], [np.exp(-0.5), 1]], atol=0.07)
    learned = pickle.loads(pickle.dumps(gp.fit(*wave)))
    expected = sg.GP(kernels.RBF()).fit(*wave)
    assert_allclose(list(learned.parameters.values()), list(expected.parameters.values()), rtol=0.01)
    assert gp.fit(*wave, hold="length").parameters["length"] == 1.0


def test_a_nonstationary_density_finds_its_burst():
    gp = sg.GP(sg.Density(burst, {"center": 0.0}, signed=["center"]))
    gp.check()
    x = np.linspace(-5, 5, 2000)
    y = gp.with_parameters({"center": 2.0}).sample(x, seed=1)[:, 0] + 0.05 * np.random.default_rng(0).normal(size=2000)
    assert gp.fit(x, y).parameters["center"] == pytest.approx(2.0, abs=0.3)


def test_a_bad_density_is_named_and_its_own_exception_comes_through(wave):
    with pytest.raises(sg.DataError, match="positive semi-definite"):
        sg.GP(sg.Density(lambda w, w2: np.exp(-(w**2) - w2**2) * (1 - 9 * np.cos(w - w2)))).check(2.0)
    with pytest.raises(sg.DataError, match="shape"):
        sg.GP(sg.Density(lambda w: 1.0, stationary=True)).sample([0.0, 1.0])
    with pytest.raises(ZeroDivisionError):
        sg.GP(sg.Density(lambda w: 1 // 0, stationary=True)).fit(*wave)
    with pytest.raises(sg.DataError, match="lengthscale must be positive"):
        sg.GP(kernels.RBF(lengthscale=-1))
