//! Private folders, and files that appear in them whole or not at all.

use std::fs::{DirBuilder, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

/// On Unix, only their owner can use the folders that this makes.
pub(crate) fn create_private_dir(dir: &Path) -> io::Result<()> {
    let mut folder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
    folder.recursive(true).create(dir)
}

/// Writes a file under the first of `name(1)`, `name(2)` and so on that is free.
pub(super) fn add_file(
    dir: &Path,
    bytes: &[u8],
    name: impl Fn(u64) -> String,
) -> io::Result<PathBuf> {
    let paths = || (1..).map(|attempt| dir.join(name(attempt)));
    #[cfg(target_os = "linux")]
    if let Ok(path) = add_unnamed(dir, bytes, paths()) {
        return Ok(path);
    }
    let mut draft = tempfile::Builder::new().prefix(".partial-").tempfile_in(dir)?;
    fill(draft.as_file_mut(), bytes)?;
    let mut draft = Some(draft);
    first_free(paths(), |path| match draft.take().map(|it| it.persist_noclobber(path)) {
        Some(Err(failed)) => {
            draft = Some(failed.file);
            Err(failed.error)
        }
        _ => Ok(()),
    })
}

/// The file has no name while it is written, so a process that is killed leaves not even a draft. Not
/// every file system can do that.
#[cfg(target_os = "linux")]
fn add_unnamed(
    dir: &Path,
    bytes: &[u8],
    paths: impl Iterator<Item = PathBuf>,
) -> io::Result<PathBuf> {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, open};

    let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
    let mut file = File::from(open(dir, flags, Mode::RUSR | Mode::WUSR)?);
    fill(&mut file, bytes)?;
    let unnamed = format!("/proc/self/fd/{}", file.as_raw_fd());
    first_free(paths, |path| Ok(linkat(CWD, &unnamed, CWD, path, AtFlags::SYMLINK_FOLLOW)?))
}

fn fill(file: &mut File, bytes: &[u8]) -> io::Result<()> {
    file.write_all(bytes)?;
    file.sync_all()
}

fn first_free(
    paths: impl Iterator<Item = PathBuf>,
    mut take: impl FnMut(&Path) -> io::Result<()>,
) -> io::Result<PathBuf> {
    for path in paths {
        match take(&path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            taken => return taken.map(|()| path),
        }
    }
    Err(ErrorKind::AlreadyExists.into())
}
