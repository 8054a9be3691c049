//! What goes to standard error: notices, errors and progress.

use std::io::Write;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use spectral_options::Message;
use spectral_tasks::spectral_table::printable;
use spectral_tasks::{Event, Host, Notice};

use crate::flags::AsFlags;

const TICK: Duration = Duration::from_millis(120);

pub(crate) fn tell(message: &str) {
    // If standard error is closed, there is nobody to tell of that.
    let _ = writeln!(std::io::stderr(), "{}", printable(message));
}

pub(crate) fn complain(message: &str) {
    tell(&format!("error: {message}"));
}

pub(crate) struct Terminal {
    /// A spinner for one group, and a bar for more. It hides itself unless standard error is a terminal.
    bar: ProgressBar,
    failed_groups: AtomicUsize,
}

impl Terminal {
    pub fn new() -> Self {
        Self {
            bar: ProgressBar::no_length(),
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
        match event {
            Event::Groups(count) => {
                let template = if count == 1 {
                    "{spinner} {elapsed} {msg}"
                } else {
                    "{bar:30} {pos}/{len} groups, {elapsed}, about {eta} to go"
                };
                let style = ProgressStyle::with_template(template);
                self.bar
                    .set_style(style.unwrap_or(ProgressStyle::default_spinner()));
                self.bar.set_length(count as u64);
                self.bar.enable_steady_tick(TICK);
            }
            Event::GroupDone => self.bar.inc(1),
            Event::Finished => self.bar.finish_and_clear(),
            other => other
                .words()
                .into_iter()
                .for_each(|words| self.bar.set_message(words)),
        }
        ControlFlow::Continue(())
    }
}
