//! A process given its cells.

use std::collections::{BTreeMap, HashMap};

use rayon::prelude::*;
use spectral_core::checks::{check_equal, check_finite, check_matrix_size, check_rows};
use spectral_core::internal::arg_max;
use spectral_core::linalg::{Cholesky, add_product, column, dot};
use spectral_core::{Error, Mat, Result};
use spectral_gp::{Prediction, Queries};

use crate::base::{Base, Reach, Station, among};
use crate::blocks::{distance, patches};
use crate::cells::{Cells, Sites};
use crate::dense::{kernel_at, kernel_between};
use crate::process::Process;
use crate::sample::Sample;
use crate::solve;
use crate::system::{Answer, Asked, Part, Piece, Spread};

/// Without states, a block of more cells is cut into patches of the second number. Each is given the first number nearest to its middle.
const MOST_FACTORED: usize = 3000;
const PATCH: usize = 800;
/// Means and variances are worked out for so many queries of a block at a time.
const BATCH: usize = 200_000;
/// The work that judges what an output shares.
const SHARING_WORK: f64 = 1e9;

/// Points, each of one output or of a new place among stations.
#[derive(Clone, Debug)]
pub struct Questions<'a> {
    /// The points, with their covariates.
    pub queries: Queries<'a>,
    /// Each one's output. The indices after the last stand for the places.
    pub outputs: &'a [usize],
    /// Places that have no station.
    pub places: &'a [[f64; 3]],
}

/// A process and the cells that it is given. Each answer takes one pass over them, so ask for all points at once.
#[derive(Clone, Debug)]
pub struct Posterior {
    pub(crate) process: Process,
    pub(crate) cells: Cells,
    pub(crate) has_rows: Vec<bool>,
    /// For each block, the cells of each of its regions, and that region's middle.
    regions: Vec<Vec<(Vec<usize>, Vec<f64>)>>,
}

/// The queries that one piece answers.
pub(crate) struct Region<'a> {
    pub process: &'a Process,
    pub piece: Piece,
    pub sites: Sites,
    /// The new places among them, and the block's own.
    pub places: Vec<Station>,
    stations: Vec<Station>,
}

/// What a term's base says of new places, given a block's stations.
pub(crate) struct Kriged {
    cross: Mat<f64>,
    reach: Reach,
}

impl Kriged {
    /// The covariance that the stations leave among the places.
    pub fn left(&self, mix: &Mat<f64>, places: &[Station]) -> Result<Mat<f64>> {
        check_matrix_size(places.len(), places.len())?;
        let mut all = self.reach.among(places);
        add_product(all.as_mut(), -1.0, self.cross.transpose(), mix.as_ref());
        Ok(all)
    }
}

impl Region<'_> {
    /// For each term, the weights by which the new places mix the stations.
    pub fn kriged(&self) -> Result<(Vec<Mat<f64>>, Vec<Kriged>)> {
        let process = self.process;
        let of_term = |index: usize| {
            let reach = Reach::new(&process.terms[index].base);
            let cross = Mat::from_fn(self.stations.len(), self.places.len(), |i, j| {
                reach.between(&self.stations[i], &self.places[j])
            });
            Ok((
                Cholesky::new(reach.among(&self.stations))?.solve(cross.as_ref()),
                Kriged { cross, reach },
            ))
        };
        (0..process.terms.len())
            .filter(|_| !self.places.is_empty())
            .map(of_term)
            .collect()
    }

    /// The index of a site's new place, if it is at one.
    pub fn place(&self, site: usize) -> Option<usize> {
        self.sites.outputs[site]
            .checked_sub(self.stations.len())
            .filter(|_| !self.places.is_empty())
    }

    pub fn answer(&self, parts: &[Part], only: Option<usize>, spread: Spread) -> Result<Answer> {
        let ((mixes, kriged), sites, process) = (self.kriged()?, &self.sites, self.process);
        let asked = Asked {
            sites,
            mixes: &mixes,
            only,
            spread,
        };
        let mut all = solve::answer(
            &process.system(parts, &self.piece),
            column(&self.piece.y),
            &asked,
        )?;
        for (index, (own, mix)) in kriged
            .iter()
            .zip(&mixes)
            .enumerate()
            .filter(|own| asked.wants(own.0))
        {
            if spread == Spread::Joint {
                let (left, kernel) = (
                    own.left(mix, &self.places)?,
                    kernel_between(&parts[index], sites, sites),
                );
                let entry = |i: usize, j: usize| {
                    self.place(i)
                        .zip(self.place(j))
                        .map_or(0.0, |places| left[places] * kernel[(i, j)])
                };
                all.covariance += Mat::from_fn(sites.len(), sites.len(), entry);
                continue;
            }
            let left = |j: usize| {
                own.reach.among(&self.places[j..=j])[(0, 0)]
                    - dot(own.cross.col_as_slice(j), mix.col_as_slice(j))
            };
            let left: Vec<f64> = (0..self.places.len()).map(left).collect();
            for (site, kernel) in kernel_at(&parts[index], sites).into_iter().enumerate() {
                all.covariance[(site, 0)] +=
                    self.place(site).map_or(0.0, |place| left[place] * kernel);
            }
        }
        all.covariance *= process.inflation;
        Ok(all)
    }
}

impl Posterior {
    /// Nothing is solved until it is asked.
    ///
    /// # Errors
    /// If the process does not suit the cells.
    pub fn new(process: Process, cells: Cells) -> Result<Self> {
        process.check(&cells)?;
        let (x, each) = (cells.data.x(), cells.by_output());
        let of_block = |block: &crate::blocks::Block| {
            let rows: Vec<usize> = block
                .outputs
                .iter()
                .flat_map(|&own| &each[own])
                .copied()
                .collect();
            if process.states().is_some() || rows.len() <= MOST_FACTORED {
                return vec![(rows, Vec::new())];
            }
            let region = |own: Vec<usize>| {
                let mean = |axis: usize| {
                    own.iter().map(|&row| x.point(row)[axis]).sum::<f64>() / own.len() as f64
                };
                let (middle, mut near): (Vec<f64>, _) =
                    ((0..x.dim()).map(mean).collect(), rows.clone());
                let from = |row: usize| distance(x.point(row), &middle);
                near.select_nth_unstable_by(MOST_FACTORED, |&a, &b| from(a).total_cmp(&from(b)));
                (near[..MOST_FACTORED].to_vec(), middle)
            };
            patches(x, rows.clone(), PATCH)
                .into_par_iter()
                .map(region)
                .collect()
        };
        Ok(Self {
            regions: process.blocks.iter().map(of_block).collect(),
            has_rows: each.iter().map(|own| !own.is_empty()).collect(),
            process,
            cells,
        })
    }

    /// Its process.
    pub fn process(&self) -> &Process {
        &self.process
    }

    /// Its cells.
    pub fn cells(&self) -> &Cells {
        &self.cells
    }

    /// Whether the bases alone answer for an output or a place.
    fn is_new(&self, output: usize) -> bool {
        self.process.bases.is_some() && self.has_rows.get(output) != Some(&true)
    }

    fn answering(&self, is_new: bool) -> &Process {
        self.process
            .bases
            .as_deref()
            .filter(|_| is_new)
            .unwrap_or(&self.process)
    }

    fn check(&self, own: &Questions) -> Result<()> {
        own.queries.x().check(self.process.dim)?;
        check_equal(
            "covariates of the queries",
            self.cells.data.covariates().len(),
            own.queries.covariates().len(),
        )?;
        check_equal(
            "outputs, one for each query",
            own.queries.x().len(),
            own.outputs.len(),
        )?;
        check_finite("a place", own.places.as_flattened(), 3)?;
        if !own.places.is_empty()
            && (self.process.base == Base::Apart || self.process.states().is_none())
        {
            return Err(Error::Unsupported(
                "new places need stations, and terms that have states",
            ));
        }
        let count = (self.cells.count + own.places.len()) as f64;
        check_rows(
            "an output",
            own.outputs.iter().map(|&own| own as f64),
            |own| own < count,
            "must be below their number",
        )
    }

    /// The result of a job for each region that has some of the queries, at most `batch` of them at a time, with their rows.
    pub(crate) fn by_region<T: Send>(
        &self,
        questions: &Questions,
        batch: usize,
        job: impl Fn(&Region, Vec<Part>) -> Result<T> + Sync,
    ) -> Result<Vec<(Vec<usize>, T)>> {
        self.check(questions)?;
        let (process, x, count) = (&self.process, questions.queries.x(), self.cells.count);
        let stations = if let Base::Stations(all) = &process.base {
            &all[..]
        } else {
            &[]
        };
        let places: Vec<(Station, usize)> = questions
            .places
            .par_iter()
            .map(|&own| among(stations, own))
            .collect();
        let (homes, mut rows) = (process.homes(), BTreeMap::<_, Vec<usize>>::new());
        for (row, &output) in questions.outputs.iter().enumerate() {
            let block = homes[output
                .checked_sub(count)
                .map_or(output, |new| places[new].1)];
            let nearest = arg_max(
                self.regions[block]
                    .iter()
                    .map(|own| -distance(&own.1, x.point(row))),
            );
            rows.entry((block, nearest, self.is_new(output)))
                .or_default()
                .push(row);
        }
        let of_region = |((block, index, is_new), rows): ((usize, usize, bool), &[usize])| {
            let process = self.answering(is_new);
            let (outputs, positions) = (&process.blocks[block].outputs, process.positions(block));
            let (mut new, mut known) = (Vec::new(), HashMap::new());
            for place in rows
                .iter()
                .filter_map(|&row| questions.outputs[row].checked_sub(count))
            {
                known.entry(count + place).or_insert_with(|| {
                    new.push(places[place].0);
                    outputs.len() + new.len() - 1
                });
            }
            let place = |row: usize| {
                let output = questions.outputs[row];
                (
                    positions
                        .get(output)
                        .copied()
                        .unwrap_or_else(|| known[&output]),
                    process.delay(output),
                )
            };
            let region = Region {
                process,
                piece: process.piece(&self.cells, block, self.regions[block][index].0.clone()),
                sites: Sites::new(x, questions.queries.covariates(), rows.to_vec(), place),
                places: new,
                stations: outputs
                    .iter()
                    .filter_map(|&own| stations.get(own).copied())
                    .collect(),
            };
            let found = job(&region, process.parts(block)?)?;
            Ok((region.sites.rows, found))
        };
        let all: Vec<_> = rows
            .iter()
            .flat_map(|(&key, rows)| rows.chunks(batch).map(move |own| (key, own)))
            .collect();
        all.into_par_iter().with_max_len(1).map(of_region).collect()
    }

    pub(crate) fn moments(
        &self,
        questions: &Questions,
        only: Option<usize>,
        spread: Spread,
    ) -> Result<Prediction> {
        let each = self.by_region(questions, BATCH, |own, parts| {
            own.answer(&parts, only, spread)
        })?;
        let mut all = Prediction::default();
        (all.mean, all.variance) = (
            vec![0.0; questions.outputs.len()],
            vec![0.0; questions.outputs.len()],
        );
        for (rows, own) in each {
            for (site, row) in rows.into_iter().enumerate() {
                (all.mean[row], all.variance[row]) =
                    (own.means[(site, 0)], own.covariance[(site, 0)].max(0.0));
            }
        }
        let noise: Vec<f64> = (0..=self.cells.count)
            .map(|own| (self.answering(self.is_new(own)), own))
            .map(|(process, own)| process.inflation * process.noise(own))
            .collect();
        let pairs = all.variance.iter().zip(questions.outputs);
        all.variance_obs = pairs
            .map(|(own, &output)| own + noise[output.min(self.cells.count)])
            .collect();
        Ok(all)
    }

    /// The mean and the variances at each point.
    ///
    /// # Errors
    /// If a query is not finite, has another dimension, lacks a covariate or names no output.
    pub fn predict(&self, questions: &Questions) -> Result<Prediction> {
        self.moments(questions, None, Spread::Each)
    }

    /// The same for the term at an index.
    ///
    /// # Errors
    /// As [`predict`](Self::predict).
    pub fn predict_term(&self, questions: &Questions, term: usize) -> Result<Prediction> {
        self.moments(questions, Some(term), Spread::Each)
    }

    /// The function's covariance among the points. Those that different blocks or patches answer are taken as independent, and so
    /// are stations and places that have no rows.
    ///
    /// # Errors
    /// If the matrix would be too large, and as [`predict`](Self::predict).
    pub fn covariance(&self, questions: &Questions) -> Result<Mat<f64>> {
        let count = questions.outputs.len();
        check_matrix_size(count, count)?;
        let mut all = Mat::zeros(count, count);
        for (rows, own) in self.by_region(questions, usize::MAX, |own, parts| {
            own.answer(&parts, None, Spread::Joint)
        })? {
            for (j, &second) in rows.iter().enumerate() {
                rows.iter()
                    .enumerate()
                    .for_each(|(i, &first)| all[(first, second)] = own.covariance[(i, j)]);
            }
        }
        Ok(all)
    }

    /// Each cell's prediction from all the others. Observation variances include the known errors.
    ///
    /// # Errors
    /// If it cannot be solved.
    pub fn leave_one_out(&self) -> Result<Prediction> {
        let (process, data) = (&self.process, &self.cells.data);
        let questions = Questions {
            queries: data.queries(),
            outputs: &self.cells.outputs,
            places: &[],
        };
        let each = self.by_region(
            &questions,
            usize::MAX,
            |Region { piece, sites, .. }, parts| {
                let system = process.system(&parts, piece);
                let own = solve::slopes(&system, &piece.y)?;
                let cells: HashMap<usize, usize> =
                    piece.sites.rows.iter().copied().zip(0..).collect();
                let lack = Error::Unsupported("a row lies too far from the others to be left out");
                let of_row = |row: &usize| {
                    cells
                        .get(row)
                        .map(|&i| (own.weights[i], own.precisions[i].recip(), system.noise[i]))
                        .ok_or(lack.clone())
                };
                sites.rows.iter().map(of_row).collect::<Result<Vec<_>>>()
            },
        )?;
        let mut all = Prediction::default();
        [all.mean, all.variance, all.variance_obs] = [0; 3].map(|_| data.y().to_vec());
        for (row, (weight, variance, noise)) in each
            .into_iter()
            .flat_map(|(rows, own)| rows.into_iter().zip(own))
        {
            all.mean[row] -= weight * variance;
            all.variance[row] = process.inflation * (variance - noise).max(0.0);
            all.variance_obs[row] = process.inflation * variance;
        }
        Ok(all)
    }

    /// The log density of the cells. With several blocks or patches, each cell is counted about once.
    ///
    /// # Errors
    /// If it cannot be solved.
    pub fn log_likelihood(&self) -> Result<f64> {
        let most = if self.process.states().is_some() {
            f64::MAX
        } else {
            1e11
        };
        let sample = match self.regions.as_slice() {
            [only] if only.len() == 1 => Sample::whole(&self.process, &self.cells, 1.0),
            _ => Sample::new(&self.process, &self.cells, 1.0, most),
        };
        Ok(
            sample.likelihood(&self.process)? * self.cells.outputs.len() as f64
                / sample.cells() as f64,
        )
    }

    /// For each output, the nats that the likelihood would lose if it were independent of the others.
    ///
    /// # Errors
    /// If it cannot be solved.
    pub fn sharing(&self) -> Result<Vec<f64>> {
        let (process, homes) = (&self.process, self.process.homes());
        let sample = Sample::new(
            process,
            &self.cells,
            1.0,
            SHARING_WORK * process.blocks.len() as f64,
        );
        let of_output = |output: usize| {
            let (block, mut parts) = (
                &process.blocks[homes[output]],
                process.parts(homes[output])?,
            );
            let likelihood = |parts: &[Part]| -> Result<f64> {
                let pieces = sample
                    .pieces
                    .iter()
                    .filter(|own| own.block == homes[output]);
                pieces
                    .map(|own| solve::likelihood(&process.system(parts, own), &own.y))
                    .sum()
            };
            let (together, is_own) = (likelihood(&parts)?, |i: usize| {
                block.outputs[i % block.outputs.len()] == output
            });
            for Part { matrix, .. } in &mut parts {
                *matrix = Mat::from_fn(matrix.nrows(), matrix.nrows(), |i, j| {
                    f64::from(is_own(i) == is_own(j)) * matrix[(i, j)]
                });
            }
            Ok(together - likelihood(&parts)?)
        };
        (0..self.cells.count)
            .into_par_iter()
            .map(of_output)
            .collect()
    }
}
