//! The program that a job runs in.

use std::ops::ControlFlow;

use spectral_auto::Progress;

use crate::notice::Notice;

/// How far a job is.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// Work starts on so many groups.
    Groups(usize),
    /// Where the fit of the only group stands.
    Stage(Progress<'a>),
    /// It only asks whether to go on.
    Working,
    /// One more group has ended.
    GroupDone,
    /// All have.
    Finished,
}

impl Event<'_> {
    /// For a stage, such words as "fitting (step 3)".
    pub fn words(&self) -> Option<String> {
        match self {
            Self::Stage(progress) if progress.step > 0 => {
                Some(format!("{} (step {})", progress.stage, progress.step))
            }
            Self::Stage(progress) => Some(progress.stage.into()),
            _ => None,
        }
    }
}

/// It hears what a job has to say, on any thread. A function of a [`Notice`] is one.
pub trait Host: Sync {
    /// Hears something that the user should know.
    fn notice(&self, notice: &Notice);

    /// Hears how far the job is, and may break it off. A fit under way then ends with the best model so far, and groups
    /// that have not started make the job fail.
    fn progress(&self, _event: Event) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }
}

impl<F: Fn(&Notice) + Sync> Host for F {
    fn notice(&self, notice: &Notice) {
        self(notice);
    }
}
