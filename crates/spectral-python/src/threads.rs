//! Long jobs, which run on a thread of their own while the caller's waits for them or for Ctrl-C.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pyo3::prelude::*;
use rayon::ThreadPool;
use spectral_options::Message;
use spectral_table::printable;
use spectral_tasks::{Event, Host, Notice};

use crate::errors::{Error, InternalError, Result};
use crate::spelling::AsKeywords;

/// How often the caller looks for signals, and shows progress.
const PATIENCE: Duration = Duration::from_millis(50);
/// As much as a main thread has.
const STACK_BYTES: usize = 8 << 20;

/// The threads, and the process that started them. It is locked only with the GIL held, so never across a fork.
static POOL: Mutex<Option<(u32, Arc<ThreadPool>)>> = Mutex::new(None);

pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn pool() -> PyResult<Arc<ThreadPool>> {
    let mut known = locked(&POOL);
    if let Some((_, pool)) = known.as_ref().filter(|known| known.0 == std::process::id()) {
        return Ok(pool.clone());
    }
    // A fork has its parent's pool but none of its threads, and could not even shut them down.
    std::mem::forget(known.take());
    let pool = rayon::ThreadPoolBuilder::new()
        .stack_size(STACK_BYTES)
        .build()
        .map_err(|error| InternalError::new_err(error.to_string()))?;
    Ok(known.insert((std::process::id(), pool.into())).1.clone())
}

#[derive(Default)]
struct Status {
    groups: usize,
    done: usize,
    words: String,
    warnings: Vec<String>,
}

pub struct Task {
    pool: Arc<ThreadPool>,
    pub is_stopped: Arc<AtomicBool>,
    status: Mutex<Status>,
}

impl Host for Task {
    fn notice(&self, notice: &Notice) {
        locked(&self.status)
            .warnings
            .push(printable(&notice.sentence(&AsKeywords)).into());
    }

    fn progress(&self, event: Event) -> ControlFlow<()> {
        let mut status = locked(&self.status);
        match event {
            Event::Groups(count) => (status.groups, status.done) = (count, 0),

            Event::GroupDone if status.groups > 1 => {
                status.done += 1;
                status.words = format!("{}/{} groups", status.done, status.groups);
            }
            other => {
                if let Some(words) = other.words() {
                    status.words = words;
                }
            }
        }
        if self.was_stopped() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}

impl Task {
    pub fn was_stopped(&self) -> bool {
        self.is_stopped.load(Ordering::Relaxed)
    }

    /// Does the work in the pool, without the GIL.
    pub fn work<T: Send>(&self, py: Python, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        py.detach(|| self.pool.install(work))
    }
}

/// Runs a job, which may borrow arrays before it [works](Task::work). `report` gets each change in its progress with
/// `False`, and at the end each of its warnings with `True`.
pub fn run<T: Send + 'static>(
    report: &Bound<PyAny>,
    job: impl FnOnce(Python, &Task) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    let py = report.py();
    let task = Arc::new(Task {
        pool: pool()?,
        is_stopped: Arc::default(),
        status: Mutex::default(),
    });
    let own = task.clone();
    let (sender, mut receiver) = mpsc::channel();
    let thread = std::thread::Builder::new().spawn(move || {
        drop(sender.send(Python::attach(|py| job(py, &own).map_err(Error::into))))
    })?;
    let mut shown = String::new();
    let outcome: PyResult<T> = loop {
        let waiting = &mut receiver;
        match py.detach(move || waiting.recv_timeout(PATIENCE)) {
            Ok(outcome) => break outcome,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                let panic = py.detach(|| thread.join()).err();
                let cause = panic.as_ref().and_then(|panic| {
                    panic
                        .downcast_ref::<String>()
                        .map(String::as_str)
                        .or(panic.downcast_ref().copied())
                });
                return Err(InternalError::new_err(
                    cause.unwrap_or("a thread stopped").to_string(),
                ));
            }
        }
        let words = locked(&task.status).words.clone();
        let mut heard = py.check_signals();
        if heard.is_ok() && words != shown {
            heard = report.call1((&words, false)).map(drop);
        }
        shown = words;
        if let Err(interruption) = heard {
            // The job winds down by itself, and the next one must not queue behind it.
            task.is_stopped.store(true, Ordering::Relaxed);
            locked(&POOL).take();
            return Err(interruption);
        }
    };
    let warnings = std::mem::take(&mut locked(&task.status).warnings);
    for warning in warnings {
        report.call1((warning, true))?;
    }
    outcome
}
