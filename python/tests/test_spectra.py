import pickle

import numpy as np
import pytest
import spectral_gp as sg


def test_a_name_a_formula_a_function_and_a_table_give_one_process():
    x = np.linspace(0, 10, 101)
    named = sg.simulate("kaimal", x, draws=3, seed=1, set={"sigma": 2, "scale": 3})
    assert named.shape == (101, 3)
    assert named.variance == pytest.approx(4) and named.error < 1e-6
    assert type(named + 1) is np.ndarray and np.isscalar(named.mean())
    for spectrum in ["48 / (1 + 18 * f)^(5/3)", lambda freq: 48 / (1 + 18 * freq) ** (5 / 3)]:
        assert sg.simulate(spectrum, x, draws=3, seed=1) == pytest.approx(named, abs=1e-4)
    assert sg.simulate(([1, 2, 5], [0, 3, 0]), x).variance == pytest.approx(6)


def test_workers_share_an_ensemble():
    options = {"grid": (0, 5, 64), "seed": 7, "band": (0.2, 3)}
    whole = sg.simulate("white(1)", draws=5, **options)
    assert np.array_equal(sg.simulate("white(1)", draws=2, first_draw=4, **options), whole[:, 3:])


def test_an_evolutionary_function_has_its_variance_at_each_place():
    t = np.linspace(0, 4, 41)
    draws = sg.simulate(lambda t, f, rate, unused=None: np.exp(-rate * t - f), t, draws=4000, set={"rate": 0.5})
    assert np.var(draws, axis=1) == pytest.approx(np.exp(-0.5 * t), rel=0.1)


def test_numpy_reads_our_arrays_and_we_read_its_own(tmp_path):
    grid = ((0, 0), (5, 3), (11, 7))
    draws = sg.simulate("exp(-f1^2 - 4 * f2^2)", grid=grid, draws=2)
    assert sg.simulate("exp(-f1^2 - 4 * f2^2)", grid=grid, draws=2, output=tmp_path / "a.npy") is None
    saved = np.load(tmp_path / "a.npy")
    assert np.array_equal(saved, draws.reshape(11, 7, 2).transpose(1, 0, 2))

    image = saved[:, :, 0].copy()
    image[2, 3] = np.nan
    options = {"matrix": True, "spacing": 0.5, "spectrum": "exp(-f1^2 - 4 * f2^2)", "set": {"noise_sd": 0.05}}
    with pytest.warns(sg.SpectralWarning):
        expected = sg.fit(image, **options).report.log_marginal_likelihood
    for kind in [image, np.asfortranarray(image), image.astype(">f4")]:
        np.save(tmp_path / "b.npy", kind)
        with pytest.warns(sg.SpectralWarning):
            assert sg.fit(tmp_path / "b.npy", **options).report.log_marginal_likelihood == pytest.approx(
                expected, abs=1e-3
            )


@pytest.mark.filterwarnings("ignore::spectral_gp.SpectralWarning")
def test_a_function_is_learned_as_its_formula_is():
    x = np.linspace(0, 40, 400)
    y = sg.simulate("3 / (1 + (f / 0.5)^4)", x)[:, 0] + 0.1 * np.random.default_rng(0).normal(size=400)
    by_formula = sg.fit(x, y, spectrum="a / (1 + (f / corner)^4)")
    by_function = sg.fit(x, y, spectrum=lambda f, a, corner: a / (1 + (f / corner) ** 4))
    assert by_formula.report.parameters["corner"] == pytest.approx(0.5, rel=0.25)
    assert by_function.report.parameters == pytest.approx(by_formula.report.parameters, rel=0.01)
    assert by_function.predict([1.23]).mean == pytest.approx(by_formula.predict([1.23]).mean, abs=1e-3)
    assert pickle.loads(pickle.dumps(by_formula)).report.parameters == by_formula.report.parameters
    with pytest.raises(sg.SpectralError, match="write it as a formula"):
        pickle.dumps(by_function)


def test_faults_are_named_and_a_functions_own_exception_comes_through():
    with pytest.raises(sg.UsageError, match=r"needs a value for sigma, scale: give each by set="):
        sg.simulate("kaimal", [0.0, 1.0])
    with pytest.raises(sg.DataError, match="negative"):
        sg.simulate(lambda f: 1 - f, [0.0, 1.0])
    with pytest.raises(sg.UsageError, match="one real density"):
        sg.simulate(lambda f: f[:1], [0.0, 1.0])
    with pytest.raises(ZeroDivisionError):
        sg.simulate(lambda f: 1 // 0, [0.0, 1.0])
