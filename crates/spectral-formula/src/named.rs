//! The spectra that have names. Each is a formula like a user's own.

/// A spectrum that can be asked for by name.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Named {
    /// Its name.
    pub name: &'static str,
    /// Its parameters, in the order in which a call takes them.
    pub parameters: &'static [&'static str],
    /// What it and they are.
    pub help: &'static str,
    /// It may also use `dim`, the number of axes, and the functions `gamma_function` and `jonswap_mass`.
    pub(crate) formula: &'static str,
    /// For the kernels of Jawaid et al. (2026), whose formula is only their envelope: the values that they use.
    pub(crate) defaults: &'static [f64],
}

const fn named(
    name: &'static str,
    parameters: &'static [&'static str],
    help: &'static str,
    formula: &'static str,
) -> Named {
    Named {
        name,
        parameters,
        help,
        formula,
        defaults: &[],
    }
}

const TONES_ENVELOPE: &str = "variance * exp(-2 * a * x^2)";

/// Every spectrum that has a name.
pub const NAMED: &[Named] = &[
    named("white", &["s0"], "the level s0; it needs a band", "s0"),
    named(
        "power-law",
        &["s0", "alpha"],
        "s0 f^-alpha; it needs a band",
        "s0 * f^-alpha",
    ),
    named(
        "damped-oscillator",
        &["sigma", "f0", "zeta"],
        "a response to white noise: its deviation, natural frequency and damping ratio",
        "sigma^2 * 4 * zeta / (pi * f0) / ((1 - (f/f0)^2)^2 + 4 * zeta^2 * (f/f0)^2)",
    ),
    named(
        "kanai-tajimi",
        &["s0", "fg", "zg"],
        "ground acceleration: the level at f = 0, and the ground's frequency and damping ratio",
        "s0 * (1 + 4 * zg^2 * (f/fg)^2) / ((1 - (f/fg)^2)^2 + 4 * zg^2 * (f/fg)^2)",
    ),
    named(
        "clough-penzien",
        &["s0", "fg", "zg", "ff", "zf"],
        "kanai-tajimi through a high-pass filter of frequency ff and damping ratio zf",
        "kanai-tajimi(s0, fg, zg) * (f/ff)^4 / ((1 - (f/ff)^2)^2 + 4 * zf^2 * (f/ff)^2)",
    ),
    named(
        "jonswap",
        &["hs", "tp", "gamma"],
        "a growing sea: its significant height, peak period and peak enhancement",
        "pierson-moskowitz(hs, tp) / jonswap_mass(gamma) \
         * gamma^exp(-((min(f*tp - 1, 0) / 0.07)^2 + (max(f*tp - 1, 0) / 0.09)^2) / 2)",
    ),
    named(
        "pierson-moskowitz",
        &["hs", "tp"],
        "a fully developed sea: its significant height and peak period",
        "5/16 * hs^2 * tp * (f*tp)^-5 * exp(-5/4 * (f*tp)^-4)",
    ),
    named(
        "kaimal",
        &["sigma", "scale"],
        "wind: its deviation, and its length scale over its mean speed",
        "4 * sigma^2 * scale / (1 + 6 * f * scale)^(5/3)",
    ),
    named(
        "von-karman",
        &["sigma", "scale"],
        "turbulence: its deviation and its integral scale, in the units of x",
        // A Matérn kernel with ν = 1/3, whose integral over positive lags is `scale`. On a line this is the usual
        // 4 sigma² scale / (1 + 70.8 (f scale)²)^(5/6), before its constant is rounded.
        "max(3 - dim, 1) * sigma^2 * gamma_function(1/3 + dim/2) / gamma_function(1/3) \
         * (2 * gamma_function(1/3) / gamma_function(5/6) * scale)^dim \
         / (1 + pi * (2 * gamma_function(1/3) / gamma_function(5/6) * scale * f)^2)^(1/3 + dim/2)",
    ),
    named(
        "self-affine",
        &["rms", "hurst", "rolloff"],
        "a rough surface: its height before any band, its Hurst exponent, and the frequency below which it is flat",
        // The frequencies up to `rolloff` fill a ball. On a line, one side holds the variance of both.
        "max(3 - dim, 1) * rms^2 * gamma_function(1 + dim/2) / (sqrt(pi) * rolloff)^dim / (1 + dim / (2 * hurst)) \
         * max(f / rolloff, 1)^(-dim - 2 * hurst)",
    ),
    Named {
        defaults: &[1.0, 1.0],
        ..named(
            "lsk",
            &["a", "variance"],
            "the locally stationary kernel of Jawaid et al. (2026); both are 1 unless set",
            TONES_ENVELOPE,
        )
    },
    Named {
        defaults: &[1.0, 1.0, 1.0],
        ..named(
            "hmk",
            &["a", "variance", "frequency"],
            "their harmonizable mixture kernel; all are 1 unless set",
            TONES_ENVELOPE,
        )
    },
];

/// The spectrum of this name, in any letter case and with underscores for hyphens.
pub(crate) fn find(name: &str) -> Option<&'static Named> {
    let name = name.replace('_', "-");
    NAMED
        .iter()
        .find(|named| named.name.eq_ignore_ascii_case(&name))
}

/// The variance of a sea with this peak enhancement, over that of one without.
pub(crate) fn jonswap_mass(gamma: f64) -> f64 {
    /// Each side of the peak is integrated over so many of its widths, by Simpson's rule in so many steps.
    const WIDTHS: f64 = 8.0;
    const STEPS: usize = 800;
    let side = |width: f64| {
        let step = WIDTHS / STEPS as f64;
        let term = |k: usize| {
            let z = step * k as f64;
            let u = 1.0 + width * z;
            let weight = if k == 0 {
                1.0
            } else {
                2.0 + 2.0 * (k % 2) as f64
            };
            weight
                * 5.0
                * u.powi(-5)
                * (-1.25 * u.powi(-4)).exp()
                * (gamma.ln() * (-0.5 * z * z).exp()).exp_m1()
        };
        (0..STEPS).map(term).sum::<f64>() * step * width.abs() / 3.0
    };
    1.0 + side(-0.07) + side(0.09)
}
