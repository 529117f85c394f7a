//! Opens files on disk without ever leaving a root, and reads them off the worker.

use std::fs;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use http::StatusCode;
use http_body::Frame;
use http_body_util::StreamBody;
use rustix::fs::{Mode, OFlags, openat};
use rustix::io::Errno;

use super::{Content, File, UNREADABLE};
use crate::proxy::body::Body;
use crate::proxy::failure::Failure;
use crate::proxy::fields;

pub struct Folder {
    /// With no links in it.
    path: PathBuf,
    handle: OwnedFd,
}

impl Folder {
    pub fn open(within: &Path, root: &str) -> Result<Option<Self>, Failure> {
        let open = || {
            // An empty path is the working directory.
            let path = fs::canonicalize(Path::new(".").join(within))?;
            let handle = fs::File::open(&path)?.into();
            Self { path, handle }.beneath(root)
        };
        found(open())
    }

    pub(super) fn file(&self, path: &str) -> Result<Option<File>, Failure> {
        let open = || {
            let file = fs::File::from(self.beneath(path)?.handle);
            let metadata = file.metadata()?;
            Ok((file, metadata))
        };
        let Some((file, metadata)) = found(open())?.filter(|(_, metadata)| metadata.is_file()) else { return Ok(None) };
        let age = metadata.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        Ok(Some(File {
            content: Content::Disk(file),
            length: metadata.len(),
            // Reproducible images date their files to 1970, which would have browsers cache them for years.
            modified: age.filter(|age| PLAUSIBLE_AGES.contains(age)).map(|age| UNIX_EPOCH + age),
            tag: fields::value(format!("\"{:x}-{:x}\"", age.unwrap_or_default().as_nanos(), metadata.len())),
        }))
    }

    /// Links are followed as long as they end inside. The result is then opened step by step with links refused, so
    /// that one swapped in meanwhile cannot lead out either.
    fn beneath(&self, relative: &str) -> io::Result<Self> {
        let path = fs::canonicalize(self.path.join(relative))?;
        let steps = path.strip_prefix(&self.path).map_err(|_| ErrorKind::NotFound)?;
        // Opening a FIFO would otherwise wait for a writer.
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        let mut handle = self.handle.try_clone()?;
        for step in steps {
            handle = openat(&handle, step, flags, Mode::empty())?;
        }
        Ok(Self { path, handle })
    }
}

pub fn stream(file: fs::File, range: Range<u64>) -> Body {
    let next = |(file, range): (fs::File, Range<u64>)| async move {
        if range.is_empty() {
            return Ok(None);
        }
        let read = move || {
            let mut chunk = vec![0; (range.end - range.start).min(CHUNK_BYTES) as usize];
            file.read_exact_at(&mut chunk, range.start)?;
            let rest = range.start + chunk.len() as u64..range.end;
            io::Result::Ok(Some((Frame::data(Bytes::from(chunk)), (file, rest))))
        };
        let chunk = tokio::task::spawn_blocking(read).await.unwrap_or_else(|error| Err(error.into()));
        chunk.map_err(|error| UNREADABLE.because(error))
    };
    Body::stream(StreamBody::new(futures::stream::try_unfold((file, range), next)))
}

fn found<T>(result: io::Result<T>) -> Result<Option<T>, Failure> {
    let error = match result {
        Ok(value) => return Ok(Some(value)),
        Err(error) => error,
    };
    match error.kind() {
        ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename | ErrorKind::InvalidInput => {
            Ok(None)
        }
        _ if matches!(Errno::from_io_error(&error), Some(Errno::LOOP | Errno::NXIO)) => Ok(None),
        ErrorKind::PermissionDenied => Err(Failure::new(StatusCode::FORBIDDEN, "Lintel's user may not read the file")),
        _ => Err(UNREADABLE.because(error)),
    }
}

const CHUNK_BYTES: u64 = 128 << 10;
/// From 1981 to the last year that an HTTP date can have.
const PLAUSIBLE_AGES: Range<Duration> = Duration::from_secs(347_155_200)..Duration::from_secs(253_402_300_800);
