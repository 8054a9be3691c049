//! The default model on tables with four to eight inputs, beside scikit-learn's Gaussian process.

use anyhow::Result;
use spectral_auto::{Model, Options, Scores};

use super::Setting;
use crate::competitions::{HOW, split};
use crate::data::Split;
use crate::peers::Peer;
use crate::report::Outcome;

const TABLES: [(&str, usize); 4] = [
    ("yacht", 6),
    ("energy", 8),
    ("concrete", 8),
    ("power_plant", 4),
];

fn peer_scores(Split { train, test }: &Split) -> Result<Scores> {
    let (_, answer) = Peer::start(
        "scikit-learn",
        "table",
        &[train.x().as_slice(), train.y(), test.x().as_slice()],
    )?
    .run()?;
    let (mean, variance) = answer.split_at(test.rows());
    Ok(Scores::new(test.y(), mean, variance)?)
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "The first split of Hernández-Lobato and Adams (2015). scikit-learn has standardised columns, a lengthscale for each, and learned noise. It takes the likelier of the RBF and Matérn-3/2 kernels, learns from at most 1,200 rows, and predicts from all.";
    let mut outcome = Outcome::new("The default model on four tables", note);
    for (name, dim) in TABLES.into_iter().take(setting.pick(4, 1)) {
        let inputs: Vec<String> = (1..=dim).map(|axis| format!("x{axis}")).collect();
        let Some(split) = split(
            setting.data.as_deref(),
            &format!("tables/{name}"),
            &inputs.join(","),
            "y",
        )?
        else {
            outcome.absent(format!("{name}_nlpd"), None, HOW);
            continue;
        };
        let own = Model::fit(&split.train, &Options::default(), None)?.score(&split.test)?;
        for (figure, value) in [
            ("nlpd", own.nlpd),
            ("rmse", own.rmse),
            ("coverage", own.coverage95),
        ] {
            outcome.value(format!("{name}_{figure}"), None, value);
        }
        match peer_scores(&split) {
            Ok(peer) => {
                outcome.value(format!("{name}_peer_rmse"), None, peer.rmse);
                outcome
                    .value(format!("{name}_nlpd_less_peer"), None, own.nlpd - peer.nlpd)
                    .aim(0.05);
            }
            Err(error) => outcome.absent(
                format!("{name}_nlpd_less_peer"),
                None,
                &format!("scikit-learn is not available: {error}"),
            ),
        }
    }
    Ok(outcome)
}
