"""Writes reference.json: covariances of spectra, by mpmath's quadrature of their textbook forms.

Run it from this folder with `python reference.py`.
"""

import json

import mpmath as mp

mp.mp.dps = 20
INF = mp.inf


def resonance(f, f0, damping):
    return 1 / ((1 - (f / f0) ** 2) ** 2 + (2 * damping * f / f0) ** 2)


def kanai_tajimi(f, fg, zg):
    return (1 + (2 * zg * f / fg) ** 2) * resonance(f, fg, zg)


def sea(f, gamma):
    width = 0.07 if f <= 0.1 else 0.09
    return f**-5 * mp.exp(-1.25 * (0.1 / f) ** 4) * gamma ** mp.exp(-((f - 0.1) ** 2) / (2 * (0.1 * width) ** 2))


def integral(density, dim, lag, edges):
    """Piece by piece between the edges, and along an endless tail by its oscillations."""
    wave = {
        1: lambda f: mp.cos(2 * mp.pi * f * lag),
        2: lambda f: 2 * mp.pi * f * mp.besselj(0, 2 * mp.pi * f * lag),
        3: lambda f: 4 * mp.pi * f * f * mp.sinc(2 * mp.pi * f * lag),
    }[dim]

    def term(f):
        return density(f) * wave(f)

    finite = [edge for edge in edges if edge != INF]
    if edges[-1] == INF and lag:
        while finite[-1] * lag < 8:
            finite.append(2 * finite[-1])
    total = sum(
        mp.quad(term, mp.linspace(low, high, 2 + int(2 * (high - low) * lag)))
        for low, high in zip(finite, finite[1:], strict=False)
    )
    if edges[-1] == INF and lag:
        total += mp.quadosc(term, [finite[-1], INF], zeros=lambda n: finite[-1] + n / (2 * mp.mpf(lag)))
    elif edges[-1] == INF:
        total += mp.quad(lambda u: term(mp.exp(u)) * mp.exp(u), [mp.log(finite[-1]), 10, 30, 90, 200])
    return total


def scaled(density, dim, edges, variance):
    total = integral(density, dim, 0, edges)
    return lambda f: variance * density(f) / total


def stationary(text, density, edges, step, dim=1, band=None, variance=None):
    density = scaled(density, dim, edges, variance) if variance else density
    edges = [band[0], *(edge for edge in edges if band[0] < edge < band[1]), band[1]] if band else edges
    lags = [0, 1, 2, 7, 19]
    pairs = [[0, lag, float(integral(density, dim, lag * step, edges))] for lag in lags]
    return {"spectrum": text, "band": band, "dim": dim, "step": step, "count": 20 if dim > 1 else 700, "pairs": pairs}


def evolutionary(text, power, edges, step):
    def covariance(i, j):
        return integral(lambda f: mp.sqrt(power(i * step, f) * power(j * step, f)), 1, (j - i) * step, edges)

    pairs = [[i, i + lag, float(covariance(i, i + lag))] for i in (20, 90, 170) for lag in (0, 1, 2, 9)]
    return {"spectrum": text, "band": None, "dim": 1, "step": step, "count": 200, "pairs": pairs}


def rough(dim):
    return lambda f: max(f / 0.05, 1) ** (-dim - 1.6)


def turbulence(dim):
    """Its kernel is Matérn's with a third, and has an integral scale of 3."""
    length = 3 * mp.gamma(mp.mpf(1) / 3) / (mp.sqrt(mp.pi) * mp.gamma(mp.mpf(5) / 6))
    return lambda f: (1 + (2 * mp.pi * length * f) ** 2) ** (-mp.mpf(1) / 3 - mp.mpf(dim) / 2)


ground, waves = [0, 0.25, 1, 2, 2.5, 3, 6, 12, INF], [0, 0.05, 0.08, 0.1, 0.12, 0.2, 0.5, INF]
decades = [0, 0.005, 0.05, 0.5, INF]
cases = [
    stationary("white(2)", lambda f: 2, [], 0.1, band=[0.5, 3]),
    stationary("white(2)", lambda f: 2, [], 0.1, dim=2, band=[0, 3]),
    stationary("power-law(3, 1.7)", lambda f: 3 * f**-1.7, [0.1, 1], 0.1, band=[0.02, 8]),
    stationary("damped-oscillator(2, 2.5, 0.05)", lambda f: resonance(f, 2.5, 0.05), ground, 0.02, variance=4),
    stationary("kanai-tajimi(0.1, 2.5, 0.6)", lambda f: 0.1 * kanai_tajimi(f, 2.5, 0.6), ground, 0.01),
    stationary(
        "clough-penzien(0.1, 2.5, 0.6, 0.25, 0.7)",
        lambda f: 0.1 * kanai_tajimi(f, 2.5, 0.6) * (f / 0.25) ** 4 * resonance(f, 0.25, 0.7),
        ground,
        0.01,
    ),
    stationary("jonswap(4, 10, 3.3)", lambda f: sea(f, 3.3), waves, 0.5, variance=1),
    stationary("pierson-moskowitz(8, 10)", lambda f: sea(f, 1), waves, 0.5, variance=4),
    stationary("kaimal(2, 30)", lambda f: 4 * 4 * 30 / (1 + 180 * f) ** (mp.mpf(5) / 3), decades, 0.25),
    *(stationary("von-karman(2, 3)", turbulence(dim), decades, 0.5, dim, variance=4) for dim in (1, 2, 3)),
    *(stationary("self-affine(2, 0.8, 0.05)", rough(dim), decades, 1, dim, variance=4) for dim in (1, 2)),
    stationary("self-affine(2, 0.8, 0.05)", rough(2), decades, 1, 2, band=[0, 0.4], variance=4),
    evolutionary(
        "(t * exp(-t))^2 * kanai-tajimi(1, 8 - 1.3 * t, 0.3)",
        lambda t, f: (t * mp.exp(-t)) ** 2 * kanai_tajimi(f, 8 - 1.3 * t, 0.3),
        [0, 2, 4, 6, 8, 12, 24, INF],
        0.025,
    ),
    evolutionary(
        "(1 + 0.8 * cos(2 * pi * t))^2 / (1 + (f/3)^2)",
        lambda t, f: (1 + 0.8 * mp.cos(2 * mp.pi * t)) ** 2 / (1 + (f / 3) ** 2),
        [0, 3, 12, INF],
        0.025,
    ),
]
with open("reference.json", "w") as file:
    file.write("[\n" + ",\n".join(json.dumps(case) for case in cases) + "\n]\n")
