//! The update of Adam (Kingma and Ba, 2015) and of AMSGrad (Reddi et al., 2018).

use super::arrays::vectorized;

/// Each parameter's running moments of the gradient.
pub struct Adam {
    mean: Vec<f64>,
    square: Vec<f64>,
    peak: Vec<f64>,
    /// 1 if the peak of the square is remembered, and 0 if not.
    memory: f64,
}

impl Adam {
    /// At rest, for `count` parameters.
    pub fn new(count: usize, amsgrad: bool) -> Self {
        let [mean, square, peak] = [(); 3].map(|()| vec![0.0; count]);
        Self {
            mean,
            square,
            peak,
            memory: f64::from(amsgrad),
        }
    }

    /// Takes step number `step` up the slope `gradient` − `prior_slopes`, at each parameter's own rate.
    pub fn step(
        &mut self,
        step: usize,
        raw: &mut [f64],
        gradient: &[f64],
        prior_slopes: &[f64],
        rates: &[f64],
    ) {
        let [first, second] = [0.9_f64, 0.999].map(|decay| (1.0 - decay.powf(step as f64)).recip());
        let moments = self
            .mean
            .iter_mut()
            .zip(&mut self.square)
            .zip(&mut self.peak);
        let inputs = gradient.iter().zip(prior_slopes).zip(rates);
        let memory = self.memory;
        vectorized(
            #[inline(always)]
            move || {
                for ((raw, ((mean, square), peak)), ((gradient, prior_slope), rate)) in
                    raw.iter_mut().zip(moments).zip(inputs)
                {
                    let slope = gradient - prior_slope;
                    *mean = 0.9 * *mean + 0.1 * slope;
                    *square = 0.999 * *square + 0.001 * slope * slope;
                    *peak = if *square > memory * *peak {
                        *square
                    } else {
                        *peak
                    };
                    let moved = *raw + rate * first * *mean / ((second * *peak).sqrt() + 1e-8);
                    // Unused weights decay towards zero, and would end as slow subnormal numbers.
                    *raw = if moved.abs() < 1e-30 { 1e-30 } else { moved };
                }
            },
        );
    }
}
