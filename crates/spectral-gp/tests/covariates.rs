//! Covariates and level shifts, against dense algebra.

mod common;

use common::{assert_close, scattered, with_covariate};
use spectral_core::internal::linspace;
use spectral_core::linalg::{Cholesky, column, product};
use spectral_core::{Error, Generator, Kernel, Mat};
use spectral_gp::{Data, Gp, Solver, Trend};
use spectral_kernels::{Matern, Smoothness};

fn matern() -> Matern {
    Matern::new(Smoothness::ThreeHalves, 0.8, 0.6).unwrap()
}

/// A covariate under a flat prior is the limit of a linear kernel with a huge variance.
#[test]
fn covariates_agree_with_a_wide_prior() {
    let data = with_covariate(scattered(40, 1));
    let at = with_covariate(Data::new(&linspace(-1.2, 1.2, 5), &[0.0; 5]).unwrap());
    let kernel = |a: &Data, b: &Data| {
        let plain = matern().matrix(a.x(), b.x());
        Mat::from_fn(a.rows(), b.rows(), |i, j| {
            plain[(i, j)] + 1e6 * (1.0 + a.covariates()[0][i] * b.covariates()[0][j])
        })
    };
    let factor = Cholesky::new(kernel(&data, &data) + Mat::<f64>::identity(40, 40) * 0.04).unwrap();
    let cross = factor.forward(kernel(&data, &at));
    let whitened = factor.forward(column(data.y()).to_owned());
    let mean = product(cross.transpose(), whitened.as_ref());
    let covariance = kernel(&at, &at) - product(cross.transpose(), cross.as_ref());
    let own = factor.forward(column(data.covariates()[0]) * 1e6);
    let effect = [
        product(own.transpose(), whitened.as_ref())[(0, 0)],
        1e6 - own.squared_norm_l2(),
    ];
    for solver in [Solver::Exact, Solver::StateSpace, Solver::Iterative] {
        let gp = Gp::new(matern())
            .noise_sd(0.2)
            .trend(Trend::Constant)
            .solver(solver);
        let posterior = gp.condition(&data).unwrap();
        let joint = posterior.predict_joint(at.queries()).unwrap();
        assert_close(&joint.0, mean.col_as_slice(0), 1e-4, "means");
        assert_close(
            &posterior.predict_mean(at.queries()).unwrap(),
            mean.col_as_slice(0),
            1e-4,
            "means alone",
        );
        assert_close(
            joint.1.col_as_slice(1),
            covariance.col_as_slice(1),
            1e-4,
            "covariances",
        );
        let effects = posterior.effects();
        assert_close(
            &[effects.mean[0], effects.covariance[(0, 0)]],
            &effect,
            1e-4,
            "the effect",
        );
        assert!(matches!(
            posterior.predict(at.x()),
            Err(Error::Mismatch { .. })
        ));
    }
}

#[test]
fn a_step_scores_what_it_would_as_a_covariate() {
    let mut rng = Generator::new(2);
    let x: Vec<f64> = (0..50)
        .map(|_| (10.0 * rng.normal()).round() / 10.0)
        .collect();
    let data = with_covariate(Data::new(&x, &rng.normals(50)).unwrap());
    let gp = Gp::new(matern())
        .noise_sd(0.5)
        .trend(Trend::Linear)
        .solver(Solver::StateSpace);
    let scores = gp.condition(&data).unwrap().step_scores().unwrap();
    for (row, &at) in x.iter().enumerate() {
        let is_first = !x[..row].contains(&at) && at > data.domain().lower(0);
        let mut expected = 0.0;
        if is_first {
            let stepped = data
                .clone()
                .with_covariate(x.iter().map(|&x| f64::from(x >= at)).collect())
                .unwrap();
            let effects = gp.condition(&stepped).unwrap().effects();
            expected = effects.mean[1] / effects.covariance[(1, 1)].sqrt();
        }
        assert_close(&[scores[row]], &[expected], 1e-7, "a score");
    }
}
