use super::side::Side;

/// An end of y's range that has a probability, and no density.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PointMass {
    /// All that lies on this side of the `edge` stands for that end.
    pub side: Side,
    /// On the function's scale.
    pub edge: f64,
    /// The stretch of y over which the probability is spread, to be scored beside densities.
    pub width: f64,
}

/// A rising map from y to the scale on which it is modelled (Snelson et al., 2004).
///
/// Fit the mapped values, and give the map to [`Predictive::warped`](crate::Predictive::warped), which then answers in y's units.
pub trait Warping: Send + Sync {
    /// From y to the scale. It is not finite where y cannot lie.
    fn apply(&self, y: f64) -> f64;

    /// From any number on the scale to y.
    fn invert(&self, z: f64) -> f64;

    /// The derivative of [`apply`](Self::apply).
    fn derivative(&self, y: f64) -> f64;

    /// What stands for y, if that is an end of its range which can occur.
    fn point_mass(&self, _y: f64) -> Option<PointMass> {
        None
    }
}
