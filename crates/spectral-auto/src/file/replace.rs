//! Writing a file without harming the old one.

use std::path::Path;

use crate::error::Result;

/// Writes a temporary file beside `path`, and renames it. A device or a pipe is written directly.
///
/// # Errors
/// If `write` fails or the file cannot be replaced. Any old file is then left whole.
pub fn replace_file(
    path: &Path,
    write: impl FnOnce(&mut std::fs::File) -> Result<()>,
) -> Result<()> {
    let path = path.canonicalize().unwrap_or_else(|_| path.into());
    if path.metadata().is_ok_and(|target| !target.is_file()) {
        return write(&mut std::fs::OpenOptions::new().write(true).open(path)?);
    }
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."));
    let mut file = tempfile::Builder::new()
        .prefix(".spectral")
        .make_in(folder, |path| std::fs::File::create_new(path))?;
    write(file.as_file_mut())?;
    if let Ok(old) = path.metadata() {
        file.as_file().set_permissions(old.permissions())?;
    }
    file.as_file().sync_all()?;
    file.persist(&path)
        .map(drop)
        .map_err(|error| error.error.into())
}
