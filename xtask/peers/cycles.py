"""The likelihood and gradient of a Matérn-3/2 background and some cycles, by celerite2 and by tinygp.

The raw values are the background's log lengthscale and log variance, the same and a frequency for each cycle, and the
noise's log deviation.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from matern import Objective, seconds

Array = Any


def by_celerite(x: Array, y: Array, start: Array) -> Objective:
    """Its own backward pass, with all buffers kept. A pair of states is one complex number."""
    from celerite2 import backprop

    rows, pairs = len(x), len(start) // 3
    a, d, by_a, by_x, angle = (np.empty(rows) for _ in range(5))
    u, v, w, by_u, by_u2, by_v, by_w = (np.empty((rows, 2 * pairs)) for _ in range(7))
    columns, z, by_y = y[:, None], np.empty((rows, 1)), np.empty((rows, 1))
    s, f = np.empty((rows, 2 * pairs, 2 * pairs)), np.empty((rows, 2 * pairs, 1))
    by_c, by_c2 = np.empty(2 * pairs), np.empty(2 * pairs)
    waves, slow = v.view(complex), 3e-4 / np.exp(start[0])
    waves[:, 0] = np.exp(1j * slow * x)

    def evaluate(raw: Array) -> tuple[float, Array]:
        cycles, noise = raw[2:-1].reshape(-1, 3), np.exp(2 * raw[-1])
        rates = np.hstack([np.sqrt(3) / np.exp(raw[0]), np.exp(-cycles[:, 0])])
        variances = np.exp(np.hstack([raw[1], cycles[:, 1]]))
        weights = variances.astype(complex)
        weights[0] *= 1 - 1j * rates[0] / slow
        for pair, frequency in enumerate(cycles[:, 2], 1):
            np.multiply(x, frequency, out=angle)
            np.cos(angle, out=v[:, 2 * pair])
            np.sin(angle, out=v[:, 2 * pair + 1])
        np.multiply(waves, weights, out=u.view(complex))
        a.fill(variances.sum() + noise)
        c = rates.repeat(2)
        backprop.factor_fwd(x, c, a, u, v, d, w, s)
        backprop.solve_lower_fwd(x, c, u, w, columns, z, f)
        weighted = z[:, 0] / d
        value = -0.5 * (z[:, 0] @ weighted + np.log(d).sum() + rows * np.log(2 * np.pi))
        backprop.solve_lower_rev(x, c, u, w, columns, z, f, -weighted[:, None], by_x, by_c, by_u, by_w, by_y)
        backprop.factor_rev(x, c, a, u, v, d, w, s, 0.5 * (weighted**2 - 1 / d), by_w, by_x, by_c2, by_a, by_u2, by_v)
        np.add(by_u, by_u2, out=by_u)
        np.conjugate(waves, out=w.view(complex))
        for own in (by_u, by_v):
            np.multiply(own.view(complex), w.view(complex), out=own.view(complex))
        by_weights, by_diagonal = (np.ones(rows) @ by_u).view(complex), by_a.sum()
        by_variances = variances * by_diagonal + (by_weights * weights.conj()).real
        by_rates = (by_c + by_c2).reshape(-1, 2).sum(1)
        by_rates[0] -= variances[0] * by_weights[0].imag / slow
        by_frequencies = variances * (x @ by_u)[1::2] + (x @ by_v)[1::2]
        parts = np.column_stack([-rates * by_rates, by_variances, by_frequencies]).ravel()
        return float(value), np.hstack([np.delete(parts, 2), 2 * noise * by_diagonal])

    return evaluate


def by_tinygp(x: Array, y: Array, start: Array) -> Objective:
    """It is compiled here, before any timing."""
    import jax
    import tinygp
    from tinygp.kernels import quasisep

    jax.config.update("jax_enable_x64", True)
    exp = jax.numpy.exp

    def value(raw: Array, x: Array, y: Array) -> Array:
        kernel = quasisep.Matern32(exp(raw[0]), exp(0.5 * raw[1]))
        for length, variance, frequency in raw[2:-1].reshape(-1, 3):
            kernel += quasisep.Exp(exp(length), exp(0.5 * variance)) * quasisep.Cosine(2 * np.pi / frequency)
        return tinygp.GaussianProcess(kernel, x, diag=exp(2 * raw[-1]), assume_sorted=True).log_probability(y)

    arrays = jax.device_put((x, y))
    compiled = jax.jit(jax.value_and_grad(value)).lower(start, *arrays).compile()

    def evaluate(raw: Array) -> tuple[float, Array]:
        own, gradient = compiled(raw, *arrays)
        return float(own), np.asarray(gradient)

    return evaluate


def bands(x: Array, y: Array, raw: Array) -> Callable[[], Iterable[float]]:
    """The value, and the slope in the noise.

    With over four states, celerite2 0.3.3's other slopes miss finite differences.
    The faster peer is found on a tenth of the rows, as the slower takes half a minute for all.
    """
    trial = x[: len(x) // 10], y[: len(x) // 10], raw
    make = min((by_celerite, by_tinygp), key=lambda make: seconds(make.__name__, make(*trial), raw))
    evaluate = make(x, y, raw)
    return lambda: np.hstack(evaluate(raw))[[0, -1]] / len(x)
