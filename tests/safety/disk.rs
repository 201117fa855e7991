//! Runs a process on the faulty disk of `disk.c`.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::LazyLock,
};

use rand::{RngExt, rngs::StdRng};
use tempfile::TempDir;

use super::tool;
use crate::harness::*;

const PAGE_BYTES: usize = 4096;

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/safety/disk.c");
    let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join("disk.so");
    let draft = library.with_extension(std::process::id().to_string());
    tool("cc", &[&"-shared", &"-fPIC", &"-pthread", &"-Wall", &"-Wextra", &"-o", &draft, &source]);
    fs::rename(draft, &library).unwrap();
    library
});

#[derive(Debug, Clone, Copy)]
pub(super) enum Fault {
    /// No file can grow, though the file system reports room, as under a quota.
    Full,
    /// `fsync` fails.
    Failing,
    /// `fsync` takes 20 ms.
    Slow,
    /// `fsync` does nothing, as if it were never called.
    Lying,
}

/// The disk under a node's home, for the life of one process.
pub(super) struct Disk {
    root: PathBuf,
    state: TempDir,
}

impl Disk {
    pub(super) fn under(node: &Daemon) -> Self {
        let root = node.home.parent().unwrap().canonicalize().unwrap();
        Self { root, state: tempfile::tempdir().unwrap() }
    }

    /// Starts a node on a new disk.
    #[track_caller]
    pub(super) fn launch(node: &mut Daemon) -> Self {
        let disk = Self::under(node);
        node.launch_as(disk.carry(node.run_command()));
        disk
    }

    pub(super) fn carry(&self, command: Invocation) -> Invocation {
        let command = command.env("LD_PRELOAD", &*LIBRARY);
        command.env("DISK_ROOT", &self.root).env("DISK_STATE", self.state.path())
    }

    /// Has the process killed just before this `fsync` or `rename`, counted from 1.
    pub(super) fn carry_until(&self, step: u64, command: Invocation) -> Invocation {
        self.carry(command).env("DISK_DIE_AT", step.to_string())
    }

    pub(super) fn set(&self, fault: Fault, is_on: bool) {
        let path = self.state.path().join(format!("{fault:?}").to_lowercase());
        if is_on { fs::write(path, "") } else { fs::remove_file(path) }.unwrap();
    }

    /// How often `fsync` has succeeded.
    pub(super) fn syncs(&self) -> u64 {
        fs::metadata(self.state.path().join("syncs")).map_or(0, |it| it.len())
    }

    /// Drops what was not synced, once the process is dead. Each page that was not synced has this
    /// chance of having reached the disk all the same.
    pub(super) fn cut_power(self, rng: &mut StdRng, luck: f64) {
        if self.state.path().join("started").exists() {
            let inode = self.root.metadata().unwrap().ino();
            self.revert_directory(&self.root, inode, &mut || rng.random_bool(luck));
        }
    }

    fn synced(&self, inode: u64) -> Vec<u8> {
        fs::read(self.state.path().join(inode.to_string())).unwrap_or_default()
    }

    /// Works in place, because a power cut does not make a copy of a file.
    fn revert_directory(&self, path: &Path, inode: u64, survives: &mut impl FnMut() -> bool) {
        fs::create_dir_all(path).unwrap();
        let listing = String::from_utf8(self.synced(inode)).unwrap();
        let parse = |line: &str| match line.splitn(3, ' ').collect::<Vec<_>>()[..] {
            [kind, inode, name] => (path.join(name), inode.parse::<u64>().unwrap(), kind == "d"),
            _ => panic!("{line:?} is not an entry"),
        };
        let listed: Vec<_> = listing.lines().map(parse).collect();
        for entry in fs::read_dir(path).unwrap().map(Result::unwrap) {
            let about = entry.metadata().unwrap();
            if !listed.contains(&(entry.path(), about.ino(), about.is_dir())) {
                let remove = if about.is_dir() { fs::remove_dir_all } else { fs::remove_file };
                remove(entry.path()).unwrap();
            }
        }
        for (path, inode, is_directory) in listed {
            match is_directory {
                true => self.revert_directory(&path, inode, survives),
                false => revert_file(&path, self.synced(inode), survives),
            }
        }
    }
}

fn revert_file(path: &Path, mut bytes: Vec<u8>, survives: &mut impl FnMut() -> bool) {
    let written = fs::read(path).ok();
    let pages = written.as_deref().unwrap_or_default().chunks(PAGE_BYTES);
    for (start, page) in (0..).step_by(PAGE_BYTES).zip(pages).filter(|_| survives()) {
        bytes.resize(bytes.len().max(start + page.len()), 0);
        bytes[start..start + page.len()].copy_from_slice(page);
    }
    if written.as_ref() != Some(&bytes) {
        fs::write(path, bytes).unwrap();
    }
}
