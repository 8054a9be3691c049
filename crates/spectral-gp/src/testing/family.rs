//! A family's methods, against sums over its density.

use spectral_core::Result;
use spectral_core::checks::invalid;

use crate::observations::family::{Expected, Family, Support};

/// The values of the function that are tried, and its variances.
const FUNCTIONS: [f64; 4] = [-2.0, -0.3, 0.8, 3.0];
const VARIANCES: [f64; 3] = [1e-4, 0.1, 2.0];
/// Sums and differences must agree this closely. Heavy tails leave the variance less certain, so it has the second number.
const TOLERANCE: f64 = 1e-4;
const VARIANCE_TOLERANCE: f64 = 1e-2;
const DIFFERENCE_STEP: f64 = 1e-4;
/// Continuous values are summed over t within this of zero, in steps of the second number, where y or its logarithm
/// follows t. Counts are summed up to the third.
const REACH: f64 = 24.0;
const STEP: f64 = 1.0 / 256.0;
const LARGEST_COUNT: u32 = 20_000;
/// Slopes and cumulative probabilities are compared at these quantiles.
const LEVELS: [f64; 5] = [0.01, 0.2, 0.5, 0.8, 0.99];

fn agree(what: &str, found: f64, expected: f64, tolerance: f64, f: f64) -> Result<()> {
    if (found - expected).abs() <= tolerance * (1.0 + expected.abs()) {
        return Ok(());
    }
    Err(invalid(
        "family",
        format!("at f = {f}, {what} is {found:.6e} where its density gives {expected:.6e}"),
    ))
}

/// Rising values of y, each with the length that it stands for.
fn nodes(support: Support, f: f64) -> Vec<(f64, f64)> {
    let steps = (0..=(2.0 * REACH / STEP) as u32).map(|node| STEP * f64::from(node) - REACH);
    match support {
        Support::Binary => vec![(0.0, 1.0), (1.0, 1.0)],
        Support::Counts => (0..LARGEST_COUNT)
            .map(|count| (f64::from(count), 1.0))
            .collect(),
        Support::Positive => steps
            .map(|t| ((f + t).exp(), STEP * (f + t).exp()))
            .collect(),
        Support::NonNegative => [vec![(0.0, 1.0)], nodes(Support::Positive, f)].concat(),
        Support::Real => steps.map(|t| (f + t.sinh(), STEP * t.cosh())).collect(),
    }
}

fn check_observation(family: &dyn Family, y: f64, f: f64) -> Result<()> {
    let at = |step: f64| family.log_density(y, f + step);
    let slope = (at(DIFFERENCE_STEP) - at(-DIFFERENCE_STEP)) / (2.0 * DIFFERENCE_STEP);
    agree("its slope", family.slope(y, f), slope, TOLERANCE, f)?;
    if family.support() == Support::Real {
        agree(
            "its log density of the opposite error",
            family.log_density(f - y, 0.0),
            at(0.0),
            TOLERANCE,
            f,
        )?;
    }
    let guess = family.guess(y);
    if !(guess.mean.is_finite() && guess.variance.is_finite() && guess.variance > 0.0) {
        return Err(invalid(
            "family",
            format!("its guess for {y} must be finite, with a positive variance"),
        ));
    }
    for variance in VARIANCES {
        let own = family.expected(y, f, variance);
        let summed = Expected::by_quadrature(f, variance, |f| {
            (family.log_density(y, f), family.slope(y, f))
        });
        agree(
            "its expected log density",
            own.value,
            summed.value,
            TOLERANCE,
            f,
        )?;
        agree(
            "that one's slope by the mean",
            own.by_mean,
            summed.by_mean,
            TOLERANCE,
            f,
        )?;
        agree(
            "that one's slope by the variance",
            own.by_variance,
            summed.by_variance,
            10.0 * TOLERANCE,
            f,
        )?;
    }
    Ok(())
}

/// A draw's cumulative probability is uniform, once a value's own probability is spread at random.
fn check_draws(family: &dyn Family, f: f64) -> Result<()> {
    const DRAWS: u32 = 2000;
    /// Over five standard errors of a share.
    const SHARE_TOLERANCE: f64 = 0.04;
    let (support, mut rng) = (family.support(), spectral_core::Generator::new(0));
    let mut level = |_| {
        let y = family.draw(f, &mut rng);
        let is_atom = support.is_discrete() || (y == 0.0 && support.lacks_noise());
        family.cumulative(y, f)
            - if is_atom {
                rng.uniform() * family.log_density(y, f).exp()
            } else {
                0.0
            }
    };
    let levels: Vec<f64> = (0..DRAWS).map(&mut level).collect();
    LEVELS.into_iter().try_for_each(|level| {
        let share = levels.iter().filter(|&&own| own < level).count() as f64 / f64::from(DRAWS);
        agree("a share of its draws", share, level, SHARE_TOLERANCE, f)
    })
}

/// Checks that a family's density sums to 1, that its other methods follow from that density, and that its parameters
/// keep the values that they are given.
///
/// # Errors
/// Names the first rule that is broken.
pub fn check_family(family: &dyn Family) -> Result<()> {
    for f in FUNCTIONS {
        let nodes = nodes(family.support(), f);
        let masses: Vec<f64> = nodes
            .iter()
            .map(|&(y, length)| length * family.log_density(y, f).exp())
            .collect();
        let sum = |term: &dyn Fn(f64) -> f64| {
            nodes
                .iter()
                .zip(&masses)
                .map(|(node, mass)| mass * term(node.0))
                .sum::<f64>()
        };
        agree("the total probability", 1.0, sum(&|_| 1.0), TOLERANCE, f)?;
        if family.variance(f) != f64::INFINITY {
            let mean = sum(&|y| y);
            agree("its mean", family.mean(f), mean, TOLERANCE, f)?;
            agree(
                "its variance",
                family.variance(f),
                sum(&|y| (y - mean).powi(2)),
                VARIANCE_TOLERANCE,
                f,
            )?;
        }
        let mut total = 0.0;
        for (&(y, _), mass) in nodes.iter().zip(&masses) {
            let before = total;
            total += mass;
            if LEVELS.iter().any(|level| (before..total).contains(level)) {
                let below = if family.support().is_discrete()
                    || (y == 0.0 && family.support().lacks_noise())
                {
                    total
                } else {
                    total - 0.5 * mass
                };
                agree(
                    "its cumulative probability",
                    family.cumulative(y, f),
                    below,
                    TOLERANCE,
                    f,
                )?;
                check_observation(family, y, f)?;
            }
        }
        check_draws(family, f)?;
    }
    let raw: Vec<f64> = family.raw_values().iter().map(|raw| raw + 0.1).collect();
    let mut moved = dyn_clone::clone_box(family);
    moved.set_raw_values(&raw);
    if moved
        .raw_values()
        .iter()
        .zip(&raw)
        .any(|(found, given)| (found - given).abs() > 1e-12)
    {
        return Err(invalid(
            "family",
            "its parameters do not keep the raw values that they are given",
        ));
    }
    Ok(())
}
