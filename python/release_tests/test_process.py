"""How a call lives beside threads, signals and forks."""

import multiprocessing
import os
import signal
import threading

import numpy as np
import pytest
import spectral_gp as sg

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these need fork and signals")


def test_other_threads_run_during_a_fit_and_ctrl_c_stops_it(wave):
    # A shell starts a background job with this signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(6000, 5))
    heard = []

    def interrupt(words):
        heard.append(words)
        if len(heard) == 1:
            threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT)).start()

    with pytest.raises(KeyboardInterrupt):
        sg.fit(x, np.sin(9 * x).sum(axis=1), progress=interrupt)
    assert "step" in heard[0]
    assert sg.fit(*wave, model="rbf").report.n == 120


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_can_predict_and_fit(wave):
    model = sg.fit(*wave)
    expected = model.predict(wave[0]).mean
    context = multiprocessing.get_context("fork")
    results = context.Queue()
    child = context.Process(target=lambda: results.put([own.predict(wave[0]).mean for own in (model, sg.fit(*wave))]))
    child.start()
    for own in results.get(timeout=120):
        np.testing.assert_array_equal(own, expected)
    child.join()
