//! Means and variances at new points, in one sweep forward and one back. Queries never alter the filter, so one query's
//! answer does not depend on the others.

use std::ops::Range;

use faer::Mat;
use spectral_core::{Points, Result};

use super::algebra::{Matrix, Vector, add, dot, times};
use super::sweeps::{Filtered, processes_of, whiten};
use crate::solver::query::{Answer, Query, Slope};

/// Rows whose covariance with the queries is held at once.
const ROW_BATCH: usize = 1024;

/// One end of the queries, in rising order: where it is, its loadings, and its weight in the answer.
struct Endpoints {
    x: Vec<f64>,
    loadings: Mat<f64>,
    weight: f64,
    /// The first query whose end the sweep has not reached.
    next: usize,
}

/// The queries' moments given the rows so far.
struct QueryMoments<const N: usize> {
    /// Each query's covariance with the state at `time`.
    links: Vec<Vector<N>>,
    time: Vec<f64>,
    /// A column for each query.
    means: Mat<f64>,
    variances: Vec<f64>,
    /// The first row after each query.
    rows: Vec<usize>,
}

/// The filter just after the row at `time`.
struct Past<const N: usize> {
    time: f64,
    explained: Matrix<N>,
    means: Vec<Vector<N>>,
}

impl<const N: usize> Filtered<N> {
    fn advance(&self, moments: &mut QueryMoments<N>, query: usize, time: f64) {
        moments.links[query] = self
            .dynamics
            .transition(time - moments.time[query])
            .forward(&moments.links[query]);
        moments.time[query] = time;
    }

    /// Takes in every query end before `until`.
    fn absorb_ends(
        &self,
        ends: &mut [Endpoints],
        moments: &mut QueryMoments<N>,
        past: &Past<N>,
        processes: &Range<usize>,
        until: f64,
        row: usize,
    ) {
        for end in ends {
            while let Some(&x) = end.x.get(end.next).filter(|&&x| x < until) {
                let query = end.next;
                let h = self
                    .dynamics
                    .loading(&end.loadings, end.next, processes.clone());
                let transition = self.dynamics.transition(x - past.time);
                let back = transition.back(&h);
                let mut link = times(&self.dynamics.stationary, &h);
                add(
                    &mut link,
                    -1.0,
                    &transition.forward(&times(&past.explained, &back)),
                );
                self.advance(moments, query, x);
                moments.variances[query] += end.weight
                    * (end.weight * dot(&h, &link) + 2.0 * dot(&h, &moments.links[query]));
                past.means.iter().enumerate().for_each(|(j, mean)| {
                    moments.means[(j, query)] += end.weight * dot(&back, mean)
                });
                add(&mut moments.links[query], end.weight, &link);
                moments.rows[query] = row;
                end.next += 1;
            }
        }
    }
}

pub(super) fn marginals<const N: usize>(filtered: &Filtered<N>, query: &Query) -> Result<Answer> {
    let count = query.x.len();
    let columns = filtered.columns();
    let x = query.x.as_slice();
    let form = filtered.form()?;
    let processes = processes_of(filtered.system.prior.kernel(), query.part)?;
    let mut order = (0..count).collect::<Vec<_>>();
    order.sort_by(|&a, &b| x[a].total_cmp(&x[b]));
    let end = |(sign, weight): (f64, f64)| {
        let x = Points::from(&query.moved(sign)).select(&order);
        Endpoints {
            loadings: form.loadings(&x),
            x,
            weight,
            next: 0,
        }
    };
    let mut ends: Vec<Endpoints> = match query.slope {
        None => vec![end((0.0, 1.0))],
        Some(Slope { step, .. }) => [(-1.0, -0.5 / step), (1.0, 0.5 / step)].map(end).into(),
    };
    let links = vec![[0.0; N]; count];
    let time = vec![f64::NEG_INFINITY; count];
    let means = Mat::zeros(columns, count);
    let mut moments = QueryMoments {
        links,
        time,
        means,
        variances: vec![0.0; count],
        rows: vec![0; count],
    };
    let mut past = Past {
        time: f64::NEG_INFINITY,
        explained: [[0.0; N]; N],
        means: vec![[0.0; N]; columns],
    };
    for checkpoint in &filtered.checkpoints {
        let block = filtered.block(checkpoint)?;
        let (innovations, means) =
            filtered.innovations(checkpoint, &block, filtered.identity().as_ref());
        for (i, (row, step)) in checkpoint.rows.clone().zip(&block.steps).enumerate() {
            filtered.absorb_ends(
                &mut ends,
                &mut moments,
                &past,
                &processes,
                filtered.x()[row],
                row,
            );
            // A slope whose two ends straddle this row learns from it now.
            for open in ends[ends.len() - 1].next..ends[0].next {
                filtered.advance(&mut moments, open, filtered.x()[row]);
                let shared = dot(&moments.links[open], &step.loading);
                moments.variances[open] -= shared * shared / step.variance;
                (0..columns).for_each(|j| {
                    moments.means[(j, open)] += shared * innovations[(i, j)] / step.variance
                });
                add(&mut moments.links[open], -shared, &step.gain);
            }
            (past.time, past.explained) = (filtered.x()[row], block.explained[i]);
            (0..N).for_each(|k| {
                add(
                    &mut past.explained[k],
                    step.gain[k] * step.variance,
                    &step.gain,
                )
            });
            for (j, mean) in past.means.iter_mut().enumerate() {
                *mean = means[i * columns + j];
                add(mean, innovations[(i, j)], &step.gain);
            }
        }
    }
    filtered.absorb_ends(
        &mut ends,
        &mut moments,
        &past,
        &processes,
        f64::INFINITY,
        filtered.x().len(),
    );
    let mut left = moments
        .rows
        .partition_point(|&row| row < filtered.x().len());
    filtered.smooth(&mut |row, smoother| {
        while left > 0 && moments.rows[left - 1] == row {
            left -= 1;
            filtered.advance(&mut moments, left, filtered.x()[row]);
            let link = &moments.links[left];
            moments.variances[left] -= dot(link, &times(&smoother.information, link));
            smoother
                .scores
                .iter()
                .enumerate()
                .for_each(|(j, score)| moments.means[(j, left)] += dot(link, score));
        }
    })?;
    let mut answer = Answer {
        means: Mat::zeros(count, columns),
        covariance: Mat::zeros(count, 1),
    };
    for (sorted, &place) in order.iter().enumerate() {
        answer
            .means
            .row_mut(place)
            .copy_from(moments.means.col(sorted).transpose());
        answer.covariance[(place, 0)] = moments.variances[sorted];
    }
    Ok(answer)
}

/// The covariance, by filtering the queries' covariance with the rows as if it were data.
pub(super) fn joint_covariance<const N: usize>(
    filtered: &Filtered<N>,
    query: &Query,
) -> Result<Mat<f64>> {
    let mut covariance = query.prior()?;
    let mut means = vec![[0.0; N]; query.x.len()];
    for checkpoint in &filtered.checkpoints {
        let block = filtered.block(checkpoint)?;
        let x = &filtered.x()[checkpoint.rows.clone()];
        for (steps, x) in block.steps.chunks(ROW_BATCH).zip(x.chunks(ROW_BATCH)) {
            query.add_gram(
                &mut covariance,
                -1.0,
                &whiten(steps, query.cross(x.into())?, &mut means),
            );
        }
    }
    Ok(covariance)
}
