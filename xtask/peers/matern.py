"""Matérn likelihoods with their gradients, by celerite2's own backward pass and by tinygp under JAX."""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

Array = Any
# From the logarithms of the variance, the lengthscale and the noise's deviation, to the likelihood and its gradient.
Objective = Callable[[Array], tuple[float, Array]]


def misfit(quadratic: Array, log: Callable[[Array], Array]) -> Array:
    """From YᵀΣ⁻¹Y, where a second column of ones stands for a constant trend that is integrated out."""
    if len(quadratic) == 1:
        return quadratic[0, 0]
    return quadratic[0, 0] - quadratic[0, 1] ** 2 / quadratic[1, 1] + log(quadratic[1, 1])


def by_celerite(x: Array, columns: Array, nu: float, lengthscale: float, known: Array) -> Objective:
    """All buffers are kept, and so are the sines and cosines of its approximation to Matérn-3/2."""
    from celerite2 import backprop

    rows, rank, count = len(x), int(nu + 0.5), columns.shape[1]
    frequency = 3e-4 / lengthscale
    v = np.ones((rows, 1)) if rank == 1 else np.column_stack([np.cos(frequency * x), np.sin(frequency * x)])
    turned = np.zeros_like(v) if rank == 1 else np.column_stack([v[:, 1], -v[:, 0]]) / frequency
    a, d, by_a, by_x = (np.empty(rows) for _ in range(4))
    u, w, by_u, by_u2, by_v, by_w = (np.empty((rows, rank)) for _ in range(6))
    z, by_y = np.empty((rows, count)), np.empty((rows, count))
    s, f = np.empty((rows, rank, rank)), np.empty((rows, rank, count))
    by_c, by_c2 = np.empty(rank), np.empty(rank)

    def evaluate(raw: Array) -> tuple[float, Array]:
        variance, length, noise_sd = np.exp(raw)
        rate = np.sqrt(2 * nu) / length
        c = np.full(rank, rate)
        np.add(known, variance + noise_sd**2, out=a)
        np.multiply(turned, rate, out=u)
        np.multiply(np.add(u, v, out=u), variance, out=u)
        backprop.factor_fwd(x, c, a, u, v, d, w, s)
        backprop.solve_lower_fwd(x, c, u, w, columns, z, f)
        weighted = z / d[:, None]
        quadratic = z.T @ weighted
        value = -0.5 * (misfit(quadratic, np.log) + np.log(d).sum() + rows * np.log(2 * np.pi))
        mix = np.ones((1, 1))
        if count == 2:
            mix = np.array([[1.0, 0.0], [-quadratic[0, 1] / quadratic[1, 1], quadratic[1, 1] ** -0.5]])
        by_z = np.dot(weighted, -mix @ mix.T)
        by_d = -0.5 * (np.einsum("ij,ij->i", by_z, weighted) + 1 / d)
        backprop.solve_lower_rev(x, c, u, w, columns, z, f, by_z, by_x, by_c, by_u, by_w, by_y)
        backprop.factor_rev(x, c, a, u, v, d, w, s, by_d, by_w, by_x, by_c2, by_a, by_u2, by_v)
        np.add(by_u, by_u2, out=by_u)
        by_diagonal = by_a.sum()
        by_rate = (by_c + by_c2).sum() + variance * np.vdot(by_u, turned)
        gradient = [variance * by_diagonal + np.vdot(by_u, u), -rate * by_rate, 2 * noise_sd**2 * by_diagonal]
        return float(value), np.array(gradient)

    return evaluate


def by_tinygp(x: Array, columns: Array, nu: float, lengthscale: float, known: Array) -> Objective:
    """It is compiled here, before any timing."""
    import jax
    import tinygp

    jax.config.update("jax_enable_x64", True)
    shape = tinygp.kernels.quasisep.Exp if nu == 0.5 else tinygp.kernels.quasisep.Matern32

    def value(raw: Array, x: Array, columns: Array, known: Array) -> Array:
        variance, length, noise_sd = jax.numpy.exp(raw)
        diag = known + noise_sd**2
        solver = tinygp.GaussianProcess(shape(length, variance**0.5), x, diag=diag, assume_sorted=True).solver
        white = solver.solve_triangular(columns)
        return -0.5 * misfit(white.T @ white, jax.numpy.log) - solver.normalization()

    arrays = jax.device_put((x, columns, known))
    compiled = jax.jit(jax.value_and_grad(value)).lower(np.log([1.0, lengthscale, 1.0]), *arrays).compile()

    def evaluate(raw: Array) -> tuple[float, Array]:
        own, gradient = compiled(raw, *arrays)
        return float(own), np.asarray(gradient)

    return evaluate


def seconds(name: str, evaluate: Objective, raw: Array) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        evaluate(raw)
        times.append(time.perf_counter() - start)
    print(f"{name}: {1e3 * min(times):.0f} ms for a gradient", file=sys.stderr)
    return min(times)


def faster(x: Array, columns: Array, nu: float, raw: Array, known: Array = 0.0) -> Callable[..., Objective]:
    """Whichever of the two is faster on these rows, which may have `known` variances."""
    both = (by_celerite, by_tinygp)
    return min(both, key=lambda make: seconds(make.__name__, make(x, columns, nu, np.exp(raw[1]), known), raw))


def fitted(evaluate: Objective, start: Array) -> Array:
    """L-BFGS-B, with the noise scaled by how well the rows tell it, until a step gains under a thousandth of a nat."""
    from scipy.optimize import minimize

    first = evaluate(start)
    size = np.abs(first[1]).max()
    steps = np.array([1.0, 1.0, 0.02])

    def cost(moved: Array) -> tuple[float, Array]:
        value, gradient = evaluate(start + steps * moved) if moved.any() else first
        return (first[0] - value) / size, -steps * gradient / size

    options = {"ftol": 1e-3 / size, "gtol": 0.0}
    bounds = [(-10.0 / step, 10.0 / step) for step in steps]
    return start + steps * minimize(cost, np.zeros(3), jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
