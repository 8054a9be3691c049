//! Kernels and densities that would mislead a solver that judged them by a few samples.

use spectral_core::{Complex64, Generator, Kernel, Points, SpectralDensity, Structure, Trainable};
use spectral_gp::{Data, Gp, Solver};

fn bump(lag: f64) -> f64 {
    (-0.5 * lag * lag).exp()
}

/// On (t, channel): the second channel is the first, this much later.
#[derive(Clone)]
struct Delayed(f64);

impl Trainable for Delayed {}

impl Kernel for Delayed {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        bump(x[0] - x2[0] - self.0 * (x[1] - x2[1]))
    }

    fn is_stationary(&self) -> bool {
        true
    }
}

/// A signal with its own echo, this much later.
#[derive(Clone)]
struct Echo(f64);

impl Trainable for Echo {}

impl Kernel for Echo {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        let lag = x[0] - x2[0];
        bump(lag) + 0.45 * (bump(lag - self.0) + bump(lag + self.0))
    }

    fn is_stationary(&self) -> bool {
        true
    }
}

#[track_caller]
fn assert_as_exact(kernel: impl Kernel + 'static, x: Points, at: Points, solver: Solver) {
    let gp = Gp::new(kernel).noise_sd(0.3);
    let draw = gp.clone().solver(Solver::Exact).sample(x, 1, 1).unwrap();
    let data = Data::new(x, draw.col_as_slice(0)).unwrap();
    let [exact, own] =
        [Solver::Exact, solver].map(|solver| gp.clone().solver(solver).condition(&data).unwrap());
    if solver == Solver::Auto {
        assert!((exact.log_marginal_likelihood() - own.log_marginal_likelihood()).abs() < 0.01);
    }
    let [expected, found] = [exact, own].map(|posterior| posterior.predict_mean(at).unwrap());
    assert!(expected.iter().any(|mean| mean.abs() > 0.1));
    assert!(
        expected
            .iter()
            .zip(&found)
            .all(|(a, b)| (a - b).abs() < 1e-3),
        "{expected:?} {found:?}"
    );
}

#[test]
fn channels_that_correlate_at_a_delay_are_solved_together() {
    let x: Vec<f64> = (0..700)
        .flat_map(|row| [0.3 * f64::from(row / 2), f64::from(row % 2)])
        .collect();
    let at = [110.0, 1.0, 115.0, 1.0, 50.1, 0.0];
    for solver in [Solver::Auto, Solver::Iterative] {
        assert_as_exact(
            Delayed(31.0),
            Points::whole(&x, 2),
            Points::whole(&at, 2),
            solver,
        );
    }
}

#[test]
fn an_echo_is_heard_across_a_gap_and_beyond_the_rows() {
    let mut generator = Generator::new(2);
    let mut cluster = |start: f64| {
        (0..400)
            .map(|_| start + 20.0 * generator.uniform())
            .collect::<Vec<f64>>()
    };
    let two = [cluster(0.0), cluster(2000.0)].concat();
    for solver in [Solver::Auto, Solver::Iterative] {
        assert_as_exact(
            Echo(2003.0),
            (&two).into(),
            (&[2021.0, 2022.0, 4010.0]).into(),
            solver,
        );
    }
    let one = [cluster(0.0), cluster(0.0)].concat();
    for delay in [300.0, 1234.0, 5000.0] {
        assert_as_exact(
            Echo(delay),
            (&one).into(),
            (&[delay + 5.0, delay + 9.0, delay + 15.0]).into(),
            Solver::Auto,
        );
    }
}

/// A peak at a positive frequency, with no mirror image.
#[derive(Clone)]
struct OneSided(Structure);

impl Trainable for OneSided {}

impl SpectralDensity for OneSided {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        (bump(0.5 * (w[0] + w2[0]) - 2.0) * bump(3.0 * (w[0] - w2[0]))).into()
    }

    fn structure(&self) -> Structure {
        self.0
    }
}

/// Its power is symmetric, but its phase is not that of a real process.
#[derive(Clone)]
struct Chirped;

impl Trainable for Chirped {}

impl SpectralDensity for Chirped {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        Complex64::from_polar(
            bump(w[0]) * bump(w2[0]) * bump(w[0] - w2[0]),
            0.5 * (w[0] * w[0] - w2[0] * w2[0]),
        )
    }
}

#[test]
fn a_complex_density_is_refused_by_name() {
    let data = Data::new(&[0.0, 0.5, 1.0], &[0.1, 0.2, 0.0]).unwrap();
    for gp in [
        Gp::from_density(OneSided(Structure::Diagonal)),
        Gp::from_density(OneSided(Structure::Dense)),
        Gp::from_density(Chirped),
    ] {
        let errors = [
            gp.condition(&data).err(),
            gp.sample(data.x(), 1, 0).err(),
            gp.train(&data, None).err(),
        ];
        assert!(
            errors.iter().all(|error| error
                .as_ref()
                .is_some_and(|own| own.to_string().contains("complex"))),
            "{errors:?}"
        );
        assert!(gp.kernel().eval(&[0.0], &[0.5]).is_nan());
    }
}
