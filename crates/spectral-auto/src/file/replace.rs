//! Writing a file without harming the old one.

use std::fs::{File, Metadata, OpenOptions};
use std::io::{Error, ErrorKind};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::Result;

/// Where a path leads, and what is there now.
struct Target {
    path: PathBuf,
    old: Option<Metadata>,
}

impl Target {
    fn new(path: &Path) -> Result<Self> {
        let path = path.canonicalize().unwrap_or_else(|_| path.into());
        let old = path.metadata().ok();
        match &old {
            Some(old) if old.is_dir() => {
                return Err(Error::new(ErrorKind::IsADirectory, "it is a folder").into());
            }
            // A rename asks only the folder, so the file's own protection has to be honoured here.
            Some(old) if old.permissions().readonly() => {
                return Err(Error::new(ErrorKind::PermissionDenied, "it is read-only").into());
            }
            Some(old) if old.is_file() => drop(OpenOptions::new().write(true).open(&path)?),
            _ => {}
        }
        Ok(Self { path, old })
    }

    fn is_device_or_pipe(&self) -> bool {
        self.old.as_ref().is_some_and(|old| !old.is_file())
    }

    fn folder(&self) -> &Path {
        self.path
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."))
    }

    /// A file beside it. One that will replace another is private until it has that one's permissions.
    fn temporary(&self) -> Result<NamedTempFile> {
        let mut options = OpenOptions::new();
        options.read(true).write(true).create_new(true);
        #[cfg(unix)]
        if self.old.is_some() {
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        }
        Ok(tempfile::Builder::new()
            .prefix(".spectral")
            .make_in(self.folder(), |path| options.open(path))?)
    }
}

#[cfg(unix)]
fn inherit(file: &File, old: &Metadata) -> std::io::Result<()> {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
    const GROUP_BITS: u32 = 0o070;
    // Only the superuser can give a file away, and what the old group could do must not pass to another.
    let _ = fchown(file, Some(old.uid()), None);
    let has_group =
        file.metadata()?.gid() == old.gid() || fchown(file, None, Some(old.gid())).is_ok();
    let mode = if has_group {
        old.mode()
    } else {
        old.mode() & !GROUP_BITS
    };
    file.set_permissions(std::fs::Permissions::from_mode(mode))
}

#[cfg(not(unix))]
fn inherit(file: &File, old: &Metadata) -> std::io::Result<()> {
    file.set_permissions(old.permissions())
}

/// Makes a rename survive a loss of power, where the system can open and sync a folder.
fn sync_folder(folder: &Path) -> std::io::Result<()> {
    let cannot = [
        ErrorKind::PermissionDenied,
        ErrorKind::InvalidInput,
        ErrorKind::Unsupported,
    ];
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        Err(error) if cannot.contains(&error.kind()) => Ok(()),
        other => other,
    }
}

/// Fails now where [`replace_file`] would fail later for want of a folder or of permission. It changes no file.
///
/// # Errors
/// If `path` is a folder or is read-only, or no file can be made beside it.
pub fn check_replaceable(path: &Path) -> Result<()> {
    let target = Target::new(path)?;
    if target.is_device_or_pipe() {
        Ok(())
    } else {
        target.temporary().map(drop)
    }
}

/// Writes a temporary file beside `path`, and renames it. A device or a pipe is written directly.
///
/// The new file has the old one's permissions, and nobody else can read it before then.
///
/// # Errors
/// If `write` fails, or the file is read-only or cannot be replaced. Any old file is then left whole.
pub fn replace_file(path: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    let target = Target::new(path)?;
    if target.is_device_or_pipe() {
        return write(&mut OpenOptions::new().write(true).open(&target.path)?);
    }
    let mut file = target.temporary()?;
    write(file.as_file_mut())?;
    if let Some(old) = &target.old {
        inherit(file.as_file(), old)?;
    }
    // On Apple's systems this is F_FULLFSYNC, which also empties the drive's cache.
    file.as_file().sync_all()?;
    file.persist(&target.path).map_err(|error| error.error)?;
    Ok(sync_folder(target.folder())?)
}
