//! Putting off a request to terminate until a half-written file has been removed.

use std::io::{Error, Write};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::{flag, low_level};

#[cfg(unix)]
const SIGNALS: [i32; 3] = [SIGINT, SIGTERM, signal_hook::consts::SIGHUP];
#[cfg(not(unix))]
const SIGNALS: [i32; 2] = [SIGINT, SIGTERM];

struct Flags {
    /// While this holds, a signal has its usual effect at once.
    is_idle: Arc<AtomicBool>,
    /// The signal that came meanwhile, or zero.
    caught: Arc<AtomicUsize>,
}

/// The signals that the caller has switched off, as `nohup` does, where the system tells. Bit 0 is signal 1.
fn ignored() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let mask = status
        .lines()
        .find_map(|line| line.strip_prefix("SigIgn:"))?;
    u64::from_str_radix(mask.trim(), 16).ok()
}

fn flags() -> &'static Flags {
    static FLAGS: OnceLock<Flags> = OnceLock::new();
    FLAGS.get_or_init(|| {
        let flags = Flags {
            is_idle: Arc::new(true.into()),
            caught: Arc::default(),
        };
        let ignored = ignored().unwrap_or(0);
        for signal in SIGNALS
            .into_iter()
            .filter(|signal| ignored >> (signal - 1) & 1 == 0)
        {
            // If a handler cannot be set, the signal keeps its usual effect.
            if flag::register_conditional_default(signal, flags.is_idle.clone()).is_ok() {
                let _ = flag::register_usize(signal, flags.caught.clone(), signal as usize);
            }
        }
        flags
    })
}

/// A writer that fails once a signal has come.
pub(crate) struct Interruptible<W>(pub W);

impl<W: Write> Write for Interruptible<W> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        match flags().caught.load(Ordering::SeqCst) {
            0 => self.0.write(bytes),
            _ => Err(Error::other("terminated")),
        }
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.0.flush()
    }
}

/// Does a job that cleans up after an error. A signal meanwhile takes effect when it is over.
pub(crate) fn deferred<T>(job: impl FnOnce() -> T) -> T {
    let flags = flags();
    flags.is_idle.store(false, Ordering::SeqCst);
    let outcome = job();
    flags.is_idle.store(true, Ordering::SeqCst);
    if let signal @ 1.. = flags.caught.load(Ordering::SeqCst) {
        let _ = low_level::emulate_default_handler(signal as i32);
    }
    outcome
}
