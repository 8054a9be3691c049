//! Models that are fitted from summaries, and keep no rows.

mod common;

use common::{held, named, noisy};
use spectral_auto::{Data, Digest, Error, Extent, Model, ModelKind, Options, Result, Solver};
use spectral_core::internal::halton;
use spectral_core::linalg::{column, max_difference};

const AT: [f64; 5] = [98.0, 100.0, 113.3, 129.9, 140.0];

fn rows() -> (Vec<f64>, Vec<f64>) {
    let x: Vec<f64> = (0..3000).map(|i| 100.0 + 30.0 * halton(i, 0)).collect();
    let y = noisy(&x, 0.3, 1, |x| 40.0 + (0.5 * x).sin());
    (x, y)
}

/// Each shard's results travel as bytes.
fn from_shards(cuts: &[usize], options: &Options) -> Result<Model> {
    let (x, y) = rows();
    let shard = |cut: &[usize]| Data::new(&x[cut[0]..cut[1]], &y[cut[0]..cut[1]]).unwrap();
    let shards: Vec<Data> = cuts.windows(2).map(shard).collect();
    let extent = shards.iter().try_fold(Extent::default(), |all, shard| {
        all.merged(&Extent::from_bytes(&Extent::new(shard).to_bytes()?)?)
    })?;
    let fill = |empty: Digest| {
        shards.iter().try_fold(empty.clone(), |all, shard| {
            all.merged(&Digest::from_bytes(
                &empty.clone().with_rows(shard)?.to_bytes()?,
            )?)
        })
    };
    Model::fit_digest(&extent, options, fill, None)
}

fn distance(one: &Model, other: &Model) -> f64 {
    let [one, other] = [one, other].map(|model| {
        let found = model.predict(&AT).unwrap();
        [found.mean, found.sd, found.sd_obs].concat()
    });
    max_difference(column(&one), column(&other))
}

#[test]
fn the_shards_change_only_rounding() {
    let options = named(ModelKind::Rbf);
    let whole = from_shards(&[0, 3000], &options).unwrap();
    assert!(
        distance(
            &whole,
            &from_shards(&[0, 1, 40, 2100, 3000], &options).unwrap()
        ) < 1e-6
    );
    let (x, y) = rows();
    assert!(distance(&whole, &common::fit(&x, &y, &options)) < 2e-3);
}

#[test]
fn held_parameters_give_the_exact_posterior() {
    let options = held(ModelKind::Rbf, 3.0, 0.3);
    let (x, y) = rows();
    let exact = common::fit(&x, &y, &options.clone().solver(Solver::Exact));
    assert!(distance(&exact, &from_shards(&[0, 1000, 3000], &options).unwrap()) < 1e-6);
}

#[test]
fn its_file_holds_no_rows_and_it_says_what_it_cannot_do() {
    let model = from_shards(&[0, 3000], &named(ModelKind::Rbf)).unwrap();
    let mut bytes = Vec::new();
    model.write(&mut bytes).unwrap();
    let file: serde_json::Value = serde_json::from_slice(&bytes).unwrap();
    assert!(file.get("x").is_none() && file.get("y").is_none() && file["summary"].is_string());
    let loaded = Model::read(&bytes[..]).unwrap();
    assert!(loaded.report().without_rows && distance(&model, &loaded) < 1e-12);
    assert!(matches!(loaded.ahead(3), Err(Error::NoRows)));
    assert!(from_shards(&[0, 3000], &named(ModelKind::Gsm)).is_err());
}

#[test]
fn a_digest_of_other_rows_than_the_extents_is_refused() {
    let (x, y) = rows();
    let extent = Extent::new(&Data::new(&x, &y).unwrap());
    let some = Data::new(&x[..9], &y[..9]).unwrap();
    let fitted = Model::fit_digest(
        &extent,
        &named(ModelKind::Rbf),
        |empty| empty.with_rows(&some),
        None,
    );
    assert!(
        fitted
            .unwrap_err()
            .to_string()
            .contains("rows in the digest")
    );
}
