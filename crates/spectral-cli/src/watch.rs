//! How a long job tells of its progress, and hears that it should stop.

use std::ops::ControlFlow;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use spectral_auto::Progress;

/// What a job tells.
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

/// It hears each event, on any thread, and may break the job off.
pub type Watch<'a> = &'a (dyn Fn(Event) -> ControlFlow<()> + Sync);

/// Such as "fitting (step 3)".
pub fn stage_words(progress: &Progress) -> String {
    if progress.step > 0 {
        format!("{} (step {})", progress.stage, progress.step)
    } else {
        progress.stage.into()
    }
}

/// A spinner for one group, and a bar for more. It hides itself unless standard error is a terminal.
pub(crate) fn terminal() -> impl Fn(Event) -> ControlFlow<()> + Sync {
    let bar = ProgressBar::no_length();
    move |event| {
        match event {
            Event::Groups(count) => {
                let template = if count == 1 {
                    "{spinner} {elapsed} {msg}"
                } else {
                    "{bar:30} {pos}/{len} groups, {elapsed}, about {eta} to go"
                };
                bar.set_style(
                    ProgressStyle::with_template(template)
                        .unwrap_or(ProgressStyle::default_spinner()),
                );
                bar.set_length(count as u64);
                bar.enable_steady_tick(Duration::from_millis(120));
            }
            Event::Stage(progress) => bar.set_message(stage_words(&progress)),
            Event::Working => {}
            Event::GroupDone => bar.inc(1),
            Event::Finished => bar.finish_and_clear(),
        }
        ControlFlow::Continue(())
    }
}
