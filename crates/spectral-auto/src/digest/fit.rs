//! Fitting one stationary kernel from summaries, with no more waves than it needs.

use spectral_core::checks::{check_equal, check_tolerance};
use spectral_core::linalg::{Cholesky, add_scaled, column, max_abs};
use spectral_core::{Error as Numeric, Observer, Progress};
use spectral_features::Summary;
use spectral_features::waves::LagSpectrum;
use spectral_gp::{Accuracy, Gp, Solver, Trained, Transform, Trend};

use super::passes::{Digest, Extent};
use crate::design::Design;
use crate::error::{Error, Result};
use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::model::Model;
use crate::options::{Choice, Columns, ModelKind, Options};
use crate::posterior::Member;
use crate::rows::{Summarised, Waves};
use crate::scaling::Scaling;
use crate::search::{HeldValues, PARAMETER_COST, Reporter};
use crate::specification::Specification;
use crate::structure::{Roughness, Shape, Structure};
use crate::warning::Warning;

/// On a line, the rows are summarised once at the last of these steps, and the others are cut from that.
const LINE_STEPS: [usize; 6] = [63, 127, 255, 511, 1023, 2047];
/// The period there, for rows from −1 to 1. It leaves room to taper any kernel.
const LINE_PERIOD: f64 = 3.0;
/// An octave of waves holds a signal if its power is this many standard errors above that of white noise.
const SIGNAL_ERRORS: f64 = 6.0;
/// The waves of (cos(2πx/3) + ½)², which fades out at ±1. Without it, the ends of very many rows put power in every octave.
/// It makes the variance of an octave's power about the second number of times larger.
const TAPER: [f64; 5] = [0.25, 0.5, 0.75, 0.5, 0.25];
const TAPER_OVERLAP: f64 = 2.5;
/// In two and three dimensions: the first steps and period, the most waves, and the most passes over the rows.
const FIRST_STEPS: [usize; 2] = [12, 4];
const FIRST_PERIOD: f64 = 4.0;
const MOST_WAVES: usize = 2500;
const MOST_PASSES: usize = 4;
/// The period leaves one reach of the kernel on each side. It is rounded up to one of so many values in an octave, so that
/// the order in which sums were merged cannot change it.
const REACHES: f64 = 2.0;
const PERIODS_PER_OCTAVE: f64 = 4.0;
/// Newton's method ends the fit for the same reason. It takes at most so many steps, each between these lengths.
const NEWTON_STEPS: usize = 6;
const NEWTON_LENGTHS: std::ops::Range<f64> = 1e-9..0.5;

fn roughnesses(options: &Options) -> Result<&'static [Roughness]> {
    let is_plain = !matches!(options.family, Choice::Given(family) if family != FamilyKind::Gaussian)
        && !matches!(options.transform, Choice::Given(transform) if transform != Transform::None)
        && options.steps.as_ref().is_none_or(Vec::is_empty)
        && options.logarithms.as_ref().is_none_or(Vec::is_empty)
        && options.periods.is_empty()
        && !options.sphere
        && options.limits.is_none()
        && options
            .columns
            .as_ref()
            .is_none_or(|columns| columns.classes.is_none());
    if !is_plain {
        return Err(Numeric::Unsupported("a model without its rows has Gaussian noise, and takes no classes, transform, logarithm, step, period, limits or sphere").into());
    }
    if !matches!(options.solver, Solver::Auto | Solver::Fourier) {
        return Err(
            Numeric::Unsupported("a model without its rows needs the Fourier solver").into(),
        );
    }
    Ok(match options.kind {
        ModelKind::Auto => &[Roughness::Rbf, Roughness::Matern52, Roughness::Matern32],
        ModelKind::Rbf => &[Roughness::Rbf],
        ModelKind::Matern12 => &[Roughness::Matern12],
        ModelKind::Matern32 => &[Roughness::Matern32],
        ModelKind::Matern52 => &[Roughness::Matern52],
        _ => {
            return Err(Numeric::Unsupported(
                "a model without its rows must be auto, rbf or a Matérn",
            )
            .into());
        }
    })
}

/// The fewest steps on a line that leave out no octave with a signal. A fit to fewer would take that for noise.
fn telling_steps(summary: &Summary) -> usize {
    let sums = summary.projections();
    let middle = sums.nrows() / 2;
    let moments = summary.moments();
    let mean = moments[(0, 1)] / moments[(1, 1)];
    let tapered = |wave: usize, value: &dyn Fn(usize) -> f64| -> f64 {
        TAPER
            .iter()
            .zip(wave - 2..)
            .map(|(share, wave)| share * value(wave))
            .sum()
    };
    let cosines = |wave: usize| sums[(middle + wave.abs_diff(middle), 1)];
    let mean_square = tapered(middle, &|wave| tapered(wave, &cosines)) / moments[(1, 1)];
    let white = 0.5 * mean_square * (moments[(0, 0)] - mean * moments[(0, 1)]);
    let power = |wave: usize| {
        tapered(wave, &|wave| sums[(wave, 0)] - mean * sums[(wave, 1)]).powi(2) / white
    };
    let holds_signal = |octave: &&[usize]| {
        let waves = octave[0] + 1..(octave[1] + 1).min(middle - 1);
        let count = 2.0 * waves.len() as f64;
        waves
            .map(|k| power(middle + k) + power(middle - k))
            .sum::<f64>()
            > count + SIGNAL_ERRORS * (TAPER_OVERLAP * LINE_PERIOD * count).sqrt()
    };
    LINE_STEPS
        .windows(2)
        .rfind(holds_signal)
        .map_or(LINE_STEPS[0], |octave| octave[1])
}

struct Fitter<'a, 'b> {
    options: &'a Options,
    scaling: &'a Scaling,
    reporter: Reporter<'b>,
}

struct Rival {
    roughness: Roughness,
    trend: Trend,
    trained: Trained,
}

impl Fitter<'_, '_> {
    fn held(&self) -> HeldValues<'_> {
        HeldValues {
            values: &self.options.held,
            scaling: self.scaling,
        }
    }

    fn train(&self, gp: &Gp, summary: &Summary) -> Result<Trained> {
        Ok(gp.train_summary(
            summary,
            Some(&mut |progress: Progress| {
                self.reporter
                    .report("fitting the summary", progress.step, progress.objective)
            }),
        )?)
    }

    fn best_rival(&self, summary: &Summary) -> Result<Rival> {
        let trend = self.options.trend.unwrap_or(Trend::Constant);
        let dim = self.scaling.dim();
        let rival = |&roughness: &Roughness| {
            let gp = Gp::new(Shape::Radial { roughness }.kernel(dim, 0)?)
                .noise_sd(0.3)
                .trend(trend)
                .seed(self.options.seed);
            Ok::<_, Error>(Rival {
                roughness,
                trend,
                trained: self.train(&self.held().apply(gp)?, summary)?,
            })
        };
        let all = roughnesses(self.options)?;
        let mut best = rival(&all[0])?;
        for next in all[1..].iter().flat_map(rival) {
            // A smoother kernel needs fewer waves, so it wins a near tie.
            if next.trained.objective > best.trained.objective + PARAMETER_COST {
                best = next;
            }
        }
        if self.options.kind == ModelKind::Auto
            && self.options.trend.is_none()
            && let Ok(trained) = self.train(
                &best.trained.gp.clone().restarts(0, 1).trend(Trend::Linear),
                summary,
            )
            && trained.objective > best.trained.objective
        {
            best = Rival {
                trend: Trend::Linear,
                trained,
                ..best
            };
        }
        Ok(best)
    }

    /// Finer waves, if these cannot carry the kernel and there are any.
    fn finer(&self, gp: &Gp, rows: &Summarised) -> Result<Option<Waves>> {
        let mut accuracy = Accuracy::default();
        accuracy.requested = self.options.tolerance;
        accuracy.noise_variance = gp.value("noise_sd")?.powi(2);
        let domain = rows.summary.basis().domain();
        let tolerance = accuracy.tolerance_for(gp.kernel(), domain);
        if self.reporter.was_stopped()
            || gp.condition_summary(&rows.summary)?.report().kernel_error <= tolerance
        {
            return Ok(None);
        }
        if let [steps] = rows.waves.steps[..] {
            return Ok(LINE_STEPS
                .into_iter()
                .find(|&more| more > steps)
                .map(|steps| Waves {
                    steps: vec![steps],
                    ..rows.waves.clone()
                }));
        }
        let plan = LagSpectrum::plan(gp.kernel(), domain, 0.2 * tolerance, REACHES, MOST_WAVES)?;
        let rounded = |spacing: &f64| {
            (((std::f64::consts::TAU / spacing).log2() * PERIODS_PER_OCTAVE).ceil()
                / PERIODS_PER_OCTAVE)
                .exp2()
        };
        let waves = plan.and_then(|plan| {
            let (spacing, steps) = plan.grid.basis().spacing_and_steps()?;
            let period: Vec<f64> = spacing.iter().map(rounded).collect();
            let steps = (0..steps.len())
                .map(|axis| {
                    (steps[axis] as f64 * period[axis] * spacing[axis] / std::f64::consts::TAU)
                        as usize
                })
                .collect();
            Some(Waves { period, steps })
        });
        Ok(waves.filter(|waves| *waves != rows.waves))
    }

    /// The raw values where the gradient vanishes, if that is near.
    fn polished(&self, gp: &Gp, summary: &Summary) -> Result<Vec<f64>> {
        let parameters = gp.parameters();
        let held = self.held().among(&parameters)?;
        let is_free = |&index: &usize| held.iter().all(|own| own.0 != parameters[index].name());
        let free: Vec<(usize, f64)> = (0..parameters.len())
            .filter(is_free)
            .map(|index| (index, 1.0))
            .collect();
        let mut raw = gp.raw_values();
        let likelihood = gp.summary_likelihood(summary)?;
        let Ok(curvature) = likelihood.curvature(&raw, &free).and_then(Cholesky::new) else {
            return Ok(raw);
        };
        for _ in 0..NEWTON_STEPS {
            let Ok((_, gradient)) = likelihood.value_and_gradient(&raw) else {
                return Ok(gp.raw_values());
            };
            let solved = curvature.solve(column(
                &free.iter().map(|own| gradient[own.0]).collect::<Vec<_>>(),
            ));
            let mut step = vec![0.0; raw.len()];
            free.iter()
                .zip(solved.col_as_slice(0))
                .for_each(|(own, change)| step[own.0] = *change);
            match max_abs(step.iter().copied()) {
                length if NEWTON_LENGTHS.contains(&length) => add_scaled(&mut raw, 1.0, &step),
                length if length < NEWTON_LENGTHS.start => break,
                _ => return Ok(gp.raw_values()),
            }
        }
        Ok(raw)
    }
}

impl Model {
    /// Fits rows that it never sees. The model predicts, draws and scores other rows, but cannot show its own.
    ///
    /// `fill` gets an empty [`Digest`], and must return it with all the rows of the `extent` added, usually by merging
    /// copies that each took a shard. On a line it is called once. In two or three dimensions, it is called up to four times.
    ///
    /// The model is one RBF or Matérn kernel in Gaussian noise, and the default chooses among those.
    ///
    /// ```
    /// use spectral_auto::{Data, Digest, Extent, Model, ModelKind, Options};
    ///
    /// let shard = |from: u32| {
    ///     let x: Vec<f64> = (from..from + 5000).map(f64::from).collect();
    ///     Data::new(&x, &x.iter().map(|x| (x / 900.0).sin() + 0.2 * (x * x).sin()).collect::<Vec<_>>())
    /// };
    /// let shards = [shard(0)?, shard(5000)?];
    /// let extent = Extent::new(&shards[0]).merged(&Extent::new(&shards[1]))?;
    /// let fill = |empty: Digest| empty.clone().with_rows(&shards[0])?.merged(&empty.with_rows(&shards[1])?);
    ///
    /// let model = Model::fit_digest(&extent, &Options::default().model(ModelKind::Rbf), fill, None)?;
    /// assert!((model.predict(&[900.0])?.mean[0] - 1_f64.sin()).abs() < 0.02);
    /// # Ok::<(), spectral_auto::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the options ask for another kind of model, there are too few rows or over three inputs, an input is constant,
    /// or `fill` fails or gives other rows than those of the extent.
    pub fn fit_digest(
        extent: &Extent,
        options: &Options,
        mut fill: impl FnMut(Digest) -> Result<Digest>,
        observer: Option<Observer>,
    ) -> Result<Self> {
        roughnesses(options)?;
        options.tolerance.map(check_tolerance).transpose()?;
        if extent.rows() < 3 {
            return Err(Numeric::TooLittleData(
                "telling signal from noise takes at least three rows",
            )
            .into());
        }
        let dim = extent.ranges().len();
        let columns = options
            .columns
            .clone()
            .unwrap_or_else(|| Columns::plain(dim));
        check_equal("names of inputs", dim, columns.x.len())?;
        if let Some(axis) = extent
            .ranges()
            .iter()
            .position(|[lower, upper]| lower == upper)
        {
            return Err(Error::ConstantInput(columns.x[axis].name.clone()));
        }
        let first = match dim {
            1 => Waves {
                period: vec![LINE_PERIOD],
                steps: LINE_STEPS[LINE_STEPS.len() - 1..].into(),
            },
            2 | 3 => Waves {
                period: vec![FIRST_PERIOD; dim],
                steps: vec![FIRST_STEPS[dim - 2]; dim],
            },
            _ => {
                return Err(Numeric::Unsupported(
                    "a model without its rows takes one to three inputs",
                )
                .into());
            }
        };
        let scaling = extent.scaling(options.trend != Some(Trend::None))?;
        let mut pass = |waves: Waves| {
            let empty = Digest {
                scaling: scaling.clone(),
                rows: Summarised::empty(waves)?,
            };
            let rows = empty.clone().merged(&fill(empty)?)?.rows;
            check_equal(
                "rows in the digest, as in the extent",
                extent.rows(),
                rows.summary.rows(),
            )?;
            Ok::<_, Error>(rows)
        };
        let all = pass(first)?;
        let cut = |waves: Waves| {
            Ok::<_, Error>(Summarised {
                summary: all.summary.truncated(&waves.steps)?,
                waves,
            })
        };
        let mut rows = if dim == 1 {
            cut(Waves {
                steps: vec![telling_steps(&all.summary)],
                ..all.waves.clone()
            })?
        } else {
            all.clone()
        };

        let fitter = Fitter {
            options,
            scaling: &scaling,
            reporter: Reporter::new(observer),
        };
        let Rival {
            roughness,
            trend,
            mut trained,
        } = fitter.best_rival(&rows.summary)?;
        for _ in 1..if dim == 1 {
            LINE_STEPS.len()
        } else {
            MOST_PASSES
        } {
            let Some(waves) = fitter.finer(&trained.gp, &rows)? else {
                break;
            };
            rows = if dim == 1 { cut(waves)? } else { pass(waves)? };
            trained = fitter.train(&trained.gp.restarts(0, 1), &rows.summary)?;
        }
        let mut estimate = Estimate::trained(
            Structure::plain(Shape::Radial { roughness }),
            trend,
            &trained,
        );
        if fitter.reporter.was_stopped() {
            estimate.warnings.push(Warning::StoppedEarly);
        } else if !trained.noise_at_bound {
            estimate.raw = fitter.polished(&trained.gp, &rows.summary)?;
        }
        let specification = Specification {
            kind: options.kind,
            columns,
            scaling,
            design: Design::default(),
            cadence: None,
            solver: options.solver,
            sets_aside: false,
            tolerance: options.tolerance,
        };
        Ok(Self::averaging(vec![(
            1.0,
            Member::summarised(specification, estimate, rows)?,
        )]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Rows without noise show the power that their ends spread, as very many noisy ones would.
    #[test]
    fn only_a_fast_signal_calls_for_many_steps() {
        let x = spectral_core::internal::linspace(-1.0, 1.0, 2_000_000);
        for (frequency, expected) in [(2.0, 63), (800.0, 511)] {
            let waves = Waves {
                period: vec![LINE_PERIOD],
                steps: vec![2047],
            };
            let mut summary = Summary::new(waves.basis().unwrap()).unwrap();
            let y: Vec<f64> = x.iter().map(|x| (frequency * x).sin()).collect();
            summary.add(&x, &y).unwrap();
            assert_eq!(telling_steps(&summary), expected);
        }
    }
}
