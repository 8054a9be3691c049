//! Independent Gaussians over the parameters, and the evidence lower bound that they give.

use spectral_core::{Error, Generator, Parameter, Result, Unit};

use super::optimizer::is_free;
use crate::likelihood::Likelihood;

/// The posterior starts at this share of the prior's standard deviation.
const FIRST_SPREAD: f64 = 0.4;
/// Point estimates and the priors' scales move at this share of the rate, as each acts on everything at once.
const SHARED_RATE: f64 = 0.5;
/// The log of a prior's scale has a normal prior with this standard deviation.
const SCALE_SD: f64 = 1.0;

/// How a parameter is inferred. Each number is a place among a [`MeanField`]'s values.
#[derive(Clone, Copy)]
enum Role {
    Held,
    Point(usize),
    /// The raw value is the prior's deviation, times its group's factor, times a normal variable.
    Random {
        prior_sd: f64,
        mean: usize,
        log_sd: usize,
        log_factor: Option<usize>,
    },
}

/// The variational posterior.
pub(super) struct MeanField {
    pub parameters: Vec<Parameter>,
    roles: Vec<Role>,
    /// The places of the groups' log factors.
    factors: Vec<usize>,
    pub values: Vec<f64>,
}

impl MeanField {
    pub fn new(parameters: Vec<Parameter>) -> Self {
        let mut values = Vec::new();
        let mut place = |value: f64| {
            values.push(value);
            values.len() - 1
        };
        let mut groups: Vec<(&str, usize)> = Vec::new();
        let mut roles = Vec::new();
        for parameter in &parameters {
            roles.push(match parameter.prior_sd() {
                _ if !is_free(parameter) => Role::Held,
                None => Role::Point(place(parameter.raw())),
                Some(prior_sd) => {
                    let group = parameter
                        .name()
                        .rsplit_once('_')
                        .filter(|_| parameter.unit() == Unit::Coefficient);
                    let log_factor = group.map(|(name, _)| {
                        if let Some(known) = groups.iter().find(|known| known.0 == name) {
                            return known.1;
                        }
                        let new = place(0.0);
                        groups.push((name, new));
                        new
                    });
                    Role::Random {
                        prior_sd,
                        mean: place(parameter.raw() / prior_sd),
                        log_sd: place(FIRST_SPREAD.ln()),
                        log_factor,
                    }
                }
            });
        }
        let factors = groups.iter().map(|group| group.1).collect();
        let mut field = Self {
            parameters,
            roles,
            factors,
            values,
        };
        field.keep_in_bounds();
        field
    }

    fn scale(&self, prior_sd: f64, log_factor: Option<usize>) -> f64 {
        prior_sd * log_factor.map_or(1.0, |place| self.values[place].exp())
    }

    pub fn mean(&self) -> Vec<f64> {
        let mean = |(role, parameter): (&Role, &Parameter)| match *role {
            Role::Held => *parameter.raw_bounds().start(),
            Role::Point(place) => self.values[place],
            Role::Random {
                prior_sd,
                mean,
                log_factor,
                ..
            } => self.scale(prior_sd, log_factor) * self.values[mean],
        };
        self.roles.iter().zip(&self.parameters).map(mean).collect()
    }

    pub fn deviations(&self) -> Vec<f64> {
        let deviation = |role: &Role| match *role {
            Role::Random {
                prior_sd,
                log_sd,
                log_factor,
                ..
            } => self.scale(prior_sd, log_factor) * self.values[log_sd].exp(),
            _ => 0.0,
        };
        self.roles.iter().map(deviation).collect()
    }

    /// Each value's rate, from that of the posterior and that of the point estimates.
    pub fn rates(&self, rate: f64, point_rate: f64) -> Vec<f64> {
        let mut rates = vec![rate; self.values.len()];
        self.factors
            .iter()
            .for_each(|&place| rates[place] *= SHARED_RATE);
        for (role, parameter) in self.roles.iter().zip(&self.parameters) {
            if let Role::Point(place) = *role {
                rates[place] = point_rate * SHARED_RATE * parameter.step();
            }
        }
        rates
    }

    pub fn keep_in_bounds(&mut self) {
        for (role, parameter) in self.roles.iter().zip(&self.parameters) {
            let (place, scale) = match *role {
                Role::Held => continue,
                Role::Point(place) => (place, 1.0),
                Role::Random {
                    prior_sd,
                    mean,
                    log_factor,
                    ..
                } => (mean, self.scale(prior_sd, log_factor)),
            };
            let (lower, upper) = parameter.raw_bounds().into_inner();
            self.values[place] = self.values[place].max(lower / scale).min(upper / scale);
        }
    }

    /// The bound and its gradient from one pair of opposite draws, with the likelihood counted `weight` times.
    pub fn estimate(
        &self,
        likelihood: &Likelihood,
        weight: f64,
        rng: &mut Generator,
    ) -> Result<(f64, Vec<f64>)> {
        let center = self.mean();
        let offsets: Vec<f64> = rng
            .normals(center.len())
            .iter()
            .zip(self.deviations())
            .map(|(z, sd)| z * sd)
            .collect();
        let at = |sign: f64| {
            let raw: Vec<f64> = center
                .iter()
                .zip(&offsets)
                .map(|(center, offset)| center + sign * offset)
                .collect();
            likelihood.value_and_gradient(&raw)
        };
        let (above, below) = rayon::join(|| at(1.0), || at(-1.0));
        let (above, below) = (above?, below?);
        let mut bound = 0.5 * weight * (above.0 + below.0);
        let mut gradient = vec![0.0; self.values.len()];
        for (i, role) in self.roles.iter().enumerate() {
            let even = 0.5 * weight * (above.1[i] + below.1[i]);
            let odd = 0.5 * weight * (above.1[i] - below.1[i]) * offsets[i];
            match *role {
                Role::Held => {}
                Role::Point(place) => gradient[place] = even,
                Role::Random {
                    prior_sd,
                    mean,
                    log_sd,
                    log_factor,
                } => {
                    let variance = (2.0 * self.values[log_sd]).exp();
                    bound -=
                        0.5 * (self.values[mean].powi(2) + variance - 1.0) - self.values[log_sd];
                    gradient[mean] = self.scale(prior_sd, log_factor) * even - self.values[mean];
                    gradient[log_sd] = odd + 1.0 - variance;
                    if let Some(place) = log_factor {
                        gradient[place] += even * center[i] + odd;
                    }
                }
            }
        }
        for &place in &self.factors {
            bound -= 0.5 * (self.values[place] / SCALE_SD).powi(2);
            gradient[place] -= self.values[place] / (SCALE_SD * SCALE_SD);
        }
        if bound.is_finite() && gradient.iter().all(|slope| slope.is_finite()) {
            Ok((bound, gradient))
        } else {
            Err(Error::NotPositiveDefinite)
        }
    }
}
