//! One update of a model file at a time.

use std::fs::{File, Metadata};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// Held from before a model file is read until its successor is in place, so that no other update is lost in between.
///
/// Where the file system has no locks, [`check`](Self::check) still tells that the file has changed.
#[derive(Debug)]
pub struct UpdateLock {
    path: PathBuf,
    /// What the file was when the lock was had, if it existed.
    seen: Option<Metadata>,
    _locked: Option<File>,
}

fn is_same(a: &Metadata, b: &Metadata) -> bool {
    #[cfg(unix)]
    let place = |own: &Metadata| {
        (
            std::os::unix::fs::MetadataExt::dev(own),
            std::os::unix::fs::MetadataExt::ino(own),
        )
    };
    #[cfg(not(unix))]
    let place = |own: &Metadata| own.created().ok();
    place(a) == place(b) && a.len() == b.len() && a.modified().ok() == b.modified().ok()
}

/// The file whose lock stands for the model's. Outside Unix a locked file cannot be read, so it is one beside it.
fn lock_file(path: &Path) -> std::io::Result<File> {
    if cfg!(unix) {
        // Over NFS, only a file that is open for writing can be locked.
        return File::options().write(true).open(path);
    }
    let beside = path.canonicalize()?.with_added_extension("lock");
    File::options()
        .write(true)
        .create(true)
        .truncate(false)
        .open(beside)
}

impl UpdateLock {
    /// Waits until no other update is writing to `path`.
    pub fn acquire(path: &Path) -> Self {
        let present = || path.metadata().ok().filter(Metadata::is_file);
        loop {
            let before = present();
            let locked = before
                .as_ref()
                .and_then(|_| lock_file(path).ok())
                .filter(|file| file.lock().is_ok());
            let seen = present();
            // The update that was waited for has put a new file there, whose lock is another.
            if before
                .as_ref()
                .zip(seen.as_ref())
                .is_none_or(|(before, seen)| is_same(before, seen))
            {
                return Self {
                    path: path.into(),
                    seen,
                    _locked: locked,
                };
            }
        }
    }

    /// Call it just before the file is replaced.
    ///
    /// # Errors
    /// If something else has written the file since the lock was had.
    pub fn check(&self) -> Result<()> {
        match (&self.seen, self.path.metadata()) {
            (Some(seen), Ok(now)) if !is_same(seen, &now) => {
                Err(Error::ChangedMeanwhile.in_file(&self.path))
            }
            _ => Ok(()),
        }
    }
}
