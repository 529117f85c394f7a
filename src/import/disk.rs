//! The files that a configuration names beside itself.

use std::ffi::OsString;
use std::path::Path;
use std::{fs, io};

pub trait Disk {
    fn read(&self, file: &Path) -> io::Result<Vec<u8>>;
    /// Empty for a folder that cannot be listed.
    fn names(&self, folder: &Path) -> Vec<OsString>;
    fn is_file(&self, path: &Path) -> bool;
}

pub struct LocalDisk;

impl Disk for LocalDisk {
    fn read(&self, file: &Path) -> io::Result<Vec<u8>> {
        fs::read(file)
    }

    fn names(&self, folder: &Path) -> Vec<OsString> {
        fs::read_dir(folder.join(".")).into_iter().flatten().flatten().map(|entry| entry.file_name()).collect()
    }

    fn is_file(&self, path: &Path) -> bool {
        path.is_file()
    }
}
