//! The line on a terminal that shows a long job at work.

use std::fmt::Write;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use indicatif::{FormattedDuration, ProgressBar, ProgressState, ProgressStyle};
use spectral_tasks::Event;

const TICK: Duration = Duration::from_millis(120);
/// A job that ends sooner shows nothing.
const DELAY: Duration = Duration::from_secs(1);
const BAR_CELLS: usize = 30;

/// Whatever writes to the terminal must put the line aside, so there is one for the process.
static LINE: Mutex<Option<Line>> = Mutex::new(None);

#[derive(Clone)]
struct Line {
    /// It hides itself unless standard error is a terminal.
    bar: ProgressBar,
    activity: &'static str,
}

fn present() -> Option<Line> {
    LINE.lock().unwrap_or_else(PoisonError::into_inner).clone()
}

fn style(words: String) -> ProgressStyle {
    let start = move |state: &ProgressState, out: &mut dyn Write| {
        let _ = match state.len().filter(|&groups| groups > 1) {
            _ if state.elapsed() < DELAY => Ok(()),
            Some(groups) => {
                let filled = "█".repeat((state.fraction() * BAR_CELLS as f32) as usize);
                let [elapsed, left] = [state.elapsed(), state.eta()].map(FormattedDuration);
                write!(
                    out,
                    "{elapsed} {words} {filled:░<BAR_CELLS$} {}/{groups} groups, about {left} to go",
                    state.pos()
                )
            }
            None => write!(out, "{} {words}", FormattedDuration(state.elapsed())),
        };
    };
    ProgressStyle::with_template("{all}")
        .unwrap_or(ProgressStyle::default_spinner())
        .with_key("all", start)
}

/// Starts the clock, for a job such as "predicting".
pub(crate) fn begin(activity: &'static str) {
    let bar = ProgressBar::no_length().with_style(style(activity.into()));
    if !bar.is_hidden() {
        bar.enable_steady_tick(TICK);
        *LINE.lock().unwrap_or_else(PoisonError::into_inner) = Some(Line { bar, activity });
    }
}

/// Takes the line away for good.
pub(crate) fn end() {
    if let Some(line) = LINE.lock().unwrap_or_else(PoisonError::into_inner).take() {
        line.bar.finish_and_clear();
    }
}

/// Writes something else to the terminal.
pub(crate) fn aside(write: impl FnOnce()) {
    match present() {
        Some(line) => line.bar.suspend(write),
        None => write(),
    }
}

pub(crate) fn show(event: Event) {
    let Some(Line { bar, activity }) = present() else {
        return;
    };
    match event {
        Event::Groups(count) => {
            bar.set_position(0);
            bar.set_length(count as u64);
            bar.reset_eta();
        }
        Event::GroupDone => bar.inc(1),
        Event::Finished => {
            bar.unset_length();
            bar.set_style(style(activity.into()));
        }
        other => other
            .words()
            .into_iter()
            .for_each(|words| bar.set_style(style(words))),
    }
}
