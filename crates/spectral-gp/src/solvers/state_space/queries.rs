//! Means and variances at new points, in one sweep forward and one back. Queries never alter the filter, so one query's
//! answer does not depend on the others.

use std::ops::Range;

use faer::Mat;
use spectral_core::Result;
use spectral_core::internal::gather;

use super::algebra::{Matrix, Vector, add, dot, times};
use super::{Filtered, markov};
use crate::query::{Answer, Query};

/// One end of the queries, in rising order: where it is, its loadings, and its weight in the answer.
struct End {
    x: Vec<f64>,
    loadings: Mat<f64>,
    weight: f64,
    /// The first query whose end the sweep has not reached.
    next: usize,
}

/// The queries' moments given the rows so far.
struct Tracks<const N: usize> {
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
    fn processes_of(&self, part: Option<usize>) -> Result<Range<usize>> {
        let Some(part) = part else { return Ok(0..self.system.processes.len()) };
        let counts = self
            .state
            .kernel
            .parts()
            .iter()
            .map(|part| Ok(markov(part)?.processes().len()))
            .collect::<Result<Vec<_>>>()?;
        Ok(counts[..part].iter().sum()..counts[..=part].iter().sum())
    }

    fn advance(&self, tracks: &mut Tracks<N>, query: usize, time: f64) {
        tracks.links[query] = self.system.transition(time - tracks.time[query]).forward(&tracks.links[query]);
        tracks.time[query] = time;
    }

    /// Takes in every query end before `until`.
    fn reach(
        &self,
        ends: &mut [End],
        tracks: &mut Tracks<N>,
        past: &Past<N>,
        processes: &Range<usize>,
        until: f64,
        row: usize,
    ) {
        for end in ends {
            while let Some(&x) = end.x.get(end.next).filter(|&&x| x < until) {
                let (query, h) = (end.next, self.system.loading(&end.loadings, end.next, processes.clone()));
                let transition = self.system.transition(x - past.time);
                let (back, mut link) = (transition.back(&h), times(&self.system.stationary, &h));
                add(&mut link, -1.0, &transition.forward(&times(&past.explained, &back)));
                self.advance(tracks, query, x);
                tracks.variances[query] +=
                    end.weight * (end.weight * dot(&h, &link) + 2.0 * dot(&h, &tracks.links[query]));
                past.means
                    .iter()
                    .enumerate()
                    .for_each(|(j, mean)| tracks.means[(j, query)] += end.weight * dot(&back, mean));
                add(&mut tracks.links[query], end.weight, &link);
                tracks.rows[query] = row;
                end.next += 1;
            }
        }
    }

    pub(super) fn marginals(&self, query: &Query) -> Result<Answer> {
        let (count, columns, x) = (query.x.len(), self.engine.rows.basis.columns, query.x.as_slice());
        let (markov, processes, mut order) =
            (markov(&*self.state.kernel)?, self.processes_of(query.part)?, (0..count).collect::<Vec<_>>());
        order.sort_by(|&a, &b| x[a].total_cmp(&x[b]));
        let end = |(sign, weight): (f64, f64)| {
            let x = gather((&query.moved(sign)).into(), &order);
            End { loadings: markov.loadings(&x), x, weight, next: 0 }
        };
        let mut ends: Vec<End> = match query.slope {
            None => vec![end((0.0, 1.0))],
            Some((_, step)) => [(-1.0, -0.5 / step), (1.0, 0.5 / step)].map(end).into(),
        };
        let (links, time, means) = (vec![[0.0; N]; count], vec![f64::NEG_INFINITY; count], Mat::zeros(columns, count));
        let mut tracks = Tracks { links, time, means, variances: vec![0.0; count], rows: vec![0; count] };
        let mut past = Past { time: f64::NEG_INFINITY, explained: [[0.0; N]; N], means: vec![[0.0; N]; columns] };
        for checkpoint in &self.checkpoints {
            let block = self.block(checkpoint)?;
            let (innovations, means) = self.innovations(checkpoint, &block, self.identity().as_ref());
            for (i, (row, step)) in checkpoint.rows.clone().zip(&block.steps).enumerate() {
                self.reach(&mut ends, &mut tracks, &past, &processes, self.x()[row], row);
                // A slope whose two ends straddle this row learns from it now.
                for open in ends[ends.len() - 1].next..ends[0].next {
                    self.advance(&mut tracks, open, self.x()[row]);
                    let shared = dot(&tracks.links[open], &step.loading);
                    tracks.variances[open] -= shared * shared / step.variance;
                    (0..columns).for_each(|j| tracks.means[(j, open)] += shared * innovations[(i, j)] / step.variance);
                    add(&mut tracks.links[open], -shared, &step.gain);
                }
                (past.time, past.explained) = (self.x()[row], block.explained[i]);
                (0..N).for_each(|k| add(&mut past.explained[k], step.gain[k] * step.variance, &step.gain));
                for (j, mean) in past.means.iter_mut().enumerate() {
                    *mean = means[i * columns + j];
                    add(mean, innovations[(i, j)], &step.gain);
                }
            }
        }
        self.reach(&mut ends, &mut tracks, &past, &processes, f64::INFINITY, self.x().len());
        let mut left = tracks.rows.partition_point(|&row| row < self.x().len());
        self.smooth(&mut |row, smoother| {
            while left > 0 && tracks.rows[left - 1] == row {
                left -= 1;
                self.advance(&mut tracks, left, self.x()[row]);
                let link = &tracks.links[left];
                tracks.variances[left] -= dot(link, &times(&smoother.information, link));
                smoother.scores.iter().enumerate().for_each(|(j, score)| tracks.means[(j, left)] += dot(link, score));
            }
        })?;
        let mut answer = Answer { means: Mat::zeros(count, columns), covariance: Mat::zeros(count, 1) };
        for (sorted, &place) in order.iter().enumerate() {
            answer.means.row_mut(place).copy_from(tracks.means.col(sorted).transpose());
            answer.covariance[(place, 0)] = tracks.variances[sorted];
        }
        Ok(answer)
    }
}
