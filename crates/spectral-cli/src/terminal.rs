//! What goes to standard error: notices, errors and progress.

use std::io::Write;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

use spectral_options::Message;
use spectral_tasks::spectral_table::printable;
use spectral_tasks::{Event, Host, Notice};

use crate::flags::AsFlags;
use crate::progress;

pub(crate) fn tell(message: &str) {
    // If standard error is closed, there is nobody to tell of that.
    progress::aside(|| drop(writeln!(std::io::stderr(), "{}", printable(message))));
}

pub(crate) fn complain(message: &str) {
    tell(&format!("error: {message}"));
}

pub(crate) struct Terminal {
    failed_groups: AtomicUsize,
}

impl Terminal {
    pub fn new() -> Self {
        Self {
            failed_groups: 0.into(),
        }
    }

    pub fn failed_groups(&self) -> usize {
        self.failed_groups.load(Ordering::Relaxed)
    }
}

impl Host for Terminal {
    fn notice(&self, notice: &Notice) {
        let sentence = notice.sentence(&AsFlags);
        if matches!(notice, Notice::GroupFailed(_)) {
            self.failed_groups.fetch_add(1, Ordering::Relaxed);
            complain(&sentence);
        } else {
            tell(&format!("warning: {sentence}"));
        }
    }

    fn progress(&self, event: Event) -> ControlFlow<()> {
        progress::show(event);
        ControlFlow::Continue(())
    }
}
