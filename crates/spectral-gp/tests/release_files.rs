//! Processes that a release saved, each with the predictions that it gave. They are never regenerated.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use spectral_core::{Grid, MonteCarloGrid, Points};
use spectral_features::RegularFeatures;
use spectral_gp::family::StudentT;
use spectral_gp::{Gp, SavedGp};
use spectral_kernels::{DensityNetwork, Rbf, Silverman, Sum, Terrain};

#[derive(Deserialize)]
struct Fixture<P> {
    saved: SavedGp<P>,
    /// Three points.
    at: Vec<f64>,
    mean: Vec<f64>,
    variance_obs: Vec<f64>,
}

fn check<P: DeserializeOwned>(name: &str, process: impl FnOnce(P) -> Gp) {
    let path = format!(
        "{}/tests/fixtures/v2/{name}.json",
        env!("CARGO_MANIFEST_DIR")
    );
    let fixture: Fixture<P> = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    let posterior = fixture.saved.load(process).unwrap();
    let at = Points::new(&fixture.at, fixture.at.len() / 3).unwrap();
    let found = posterior.predict(at).unwrap();
    let expected = [fixture.mean, fixture.variance_obs].concat();
    for (found, expected) in [found.mean, found.variance_obs]
        .concat()
        .iter()
        .zip(expected)
    {
        assert!(
            (found - expected).abs() < 1e-7,
            "{name}: {found} against {expected}"
        );
    }
}

#[test]
fn processes_of_format_2_open_and_predict_as_they_did() {
    check::<Sum>("every_kernel", Gp::new);
    check::<Terrain>("neighbours", Gp::new);
    check::<Rbf>("student_t", |kernel| {
        Gp::new(kernel).family(StudentT::new(4.0).unwrap())
    });
    check::<Silverman>("summary", Gp::from_density);
    check::<(Silverman, Grid)>("grid", |(density, grid)| {
        Gp::from_density_on_grid(density, grid)
    });
    check::<(DensityNetwork, MonteCarloGrid)>("network", |(density, grid)| {
        Gp::from_density_on_grid(density, grid)
    });
    check::<RegularFeatures>("regular_features", Gp::from_features);
}
