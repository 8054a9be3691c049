/// Where a row's true value lies, relative to the one that is recorded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Side {
    /// It is that value.
    #[default]
    At,
    /// It is less, as under a limit of detection.
    Below,
    /// It is more, as beyond an instrument's range.
    Above,
}

impl Side {
    /// 0, −1 or 1.
    pub fn sign(self) -> f64 {
        match self {
            Self::At => 0.0,
            Self::Below => -1.0,
            Self::Above => 1.0,
        }
    }

    /// The side of a number's sign.
    pub fn of_sign(sign: f64) -> Self {
        if sign < 0.0 {
            Self::Below
        } else if sign > 0.0 {
            Self::Above
        } else {
            Self::At
        }
    }

    /// The least that the true error can be, from the recorded value less the predicted one.
    pub fn least_error(self, error: f64) -> f64 {
        if self.sign() * error < 0.0 {
            0.0
        } else {
            error
        }
    }
}
