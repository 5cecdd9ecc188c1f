//! Private folders, and files that appear in them whole or not at all.

use std::fs::{DirBuilder, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

/// On Unix, only their owner can use the folders that this makes, and they survive a power cut.
pub(crate) fn create_private_dir(dir: &Path) -> io::Result<()> {
    let dir = std::path::absolute(Path::new(".").join(dir))?;
    let missing = dir.ancestors().take_while(|it| !it.exists()).count();
    let mut folder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
    folder.recursive(true).create(&dir)?;
    dir.ancestors().skip(1).take(missing).try_for_each(sync_folder)
}

/// Writes a file under the first of `name(1)`, `name(2)` and so on that is free. On Unix it survives a power
/// cut.
pub(super) fn add_file(
    dir: &Path,
    bytes: &[u8],
    name: impl Fn(u64) -> String,
) -> io::Result<PathBuf> {
    check_size_limit(bytes.len() as u64)?;
    let path = add_unsynced(dir, bytes, name)?;
    sync_folder(&Path::new(".").join(dir))?;
    Ok(path)
}

/// A write past the process's file size limit raises SIGXFSZ, which would kill the monitored program.
pub(crate) fn check_size_limit(bytes: u64) -> io::Result<()> {
    #[cfg(unix)]
    let limit = rustix::process::getrlimit(rustix::process::Resource::Fsize).current;
    #[cfg(not(unix))]
    let limit = None::<u64>;
    match limit {
        Some(limit) if bytes > limit => {
            let cause = format!("the process may write no file of more than {limit} bytes");
            Err(io::Error::new(ErrorKind::FileTooLarge, cause))
        }
        _ => Ok(()),
    }
}

/// Puts the names in `dir` on the disk, unless its permissions or its file system rule that out.
fn sync_folder(dir: &Path) -> io::Result<()> {
    use ErrorKind::{InvalidInput, PermissionDenied, Unsupported};

    #[cfg(test)]
    tests::SYNCED.with_borrow_mut(|synced| synced.push(dir.to_owned()));
    let synced = if cfg!(unix) { File::open(dir).and_then(|it| it.sync_all()) } else { Ok(()) };
    match synced {
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => {
            Ok(())
        }
        synced => synced,
    }
}

fn add_unsynced(dir: &Path, bytes: &[u8], name: impl Fn(u64) -> String) -> io::Result<PathBuf> {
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

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    thread_local!(pub(super) static SYNCED: RefCell<Vec<PathBuf>> = RefCell::default());

    #[test]
    fn each_folder_that_gains_a_name_is_synced() {
        let root = tempfile::tempdir().unwrap();
        let (outer, inner) = (root.path().join("outer"), root.path().join("outer/inner"));
        create_private_dir(&inner).unwrap();
        assert_eq!(SYNCED.take(), [&outer, root.path()]);
        create_private_dir(&inner).unwrap();
        add_file(&inner, b"{}", |attempt| attempt.to_string()).unwrap();
        assert_eq!(SYNCED.take(), [inner]);
    }
}
