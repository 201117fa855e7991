//! Nothing acknowledged is lost, and an honest author does not fork by accident.

#[cfg(target_os = "linux")]
mod crashes;
mod damage;
#[cfg(target_os = "linux")]
mod disk;
#[cfg(target_os = "linux")]
mod durability;
#[cfg(target_os = "linux")]
mod erasing;
mod everyday;
mod fixtures;
mod guard;
#[cfg(target_os = "linux")]
mod load;
#[cfg(target_os = "linux")]
mod power;
#[cfg(target_os = "linux")]
mod steps;
#[cfg(target_os = "linux")]
mod turns;
mod upgrade;

use std::{
    ffi::OsStr,
    fs,
    ops::RangeInclusive,
    path::{Path, PathBuf},
};

use bftlog_client::api::{self, Signing};

use crate::harness::*;

/// Appends `<1>`, `<2>` and so on, each in a commit of its own, and expects those seqs.
#[track_caller]
fn append_numbers(node: &Daemon, seqs: RangeInclusive<u64>) {
    let mut client = node.client();
    for seq in seqs {
        assert_eq!(client.append(format!("<{seq}>")).unwrap().seq, seq);
    }
}

fn numbers(count: u64) -> Vec<String> {
    (1..=count).map(|seq| format!("<{seq}>")).collect()
}

/// Asserts that the node refuses to sign, with this cause and what to do, and says so in `status`.
#[track_caller]
fn assert_held(node: &Daemon, signing: Signing, cause: &str) {
    node.cli(["append", "a fork"]).fails(&[cause, "key confirm"]);
    let status = node.status();
    assert_eq!(status.signing, signing);
    assert_mentions(&status.warnings.join("\n"), &[cause]);
}

/// Brings a held node back by way of a neighbour that holds `count` of its messages.
#[track_caller]
fn recover(node: &Daemon, neighbour: &Daemon, count: u64) {
    node.connect(neighbour);
    node.cli(["sync"]).ok();
    assert_eq!(node.payloads("me"), numbers(count));
    node.cli(["append", "a fork"]).fails(&["key confirm"]);
    let confirmed: api::Confirmed = node.cli(["key", "confirm"]).json();
    assert_eq!((confirmed.newest.unwrap().seq, confirmed.heard, confirmed.agree), (count, 1, 1));
    append_numbers(node, count + 1..=count + 1);
    converge(&[node, neighbour]);
    assert_eq!(neighbour.payloads(node.author()), numbers(count + 1));
    assert_eq!((node.status().forked, neighbour.status().forked), (0, 0));
}

#[track_caller]
fn tool(program: &str, args: &[&dyn AsRef<OsStr>]) {
    Invocation::of(program).args(args).ok();
}

/// How many reads a node has asked the kernel for, and how many bytes it has got.
#[cfg(target_os = "linux")]
fn reads(node: &mut Daemon) -> [u64; 2] {
    let counts = fs::read_to_string(format!("/proc/{}/io", node.process().id())).unwrap();
    ["syscr: ", "rchar: "].map(|name| {
        counts.lines().find_map(|line| line.strip_prefix(name)).unwrap().parse().unwrap()
    })
}

/// The regular files under a directory, in order.
fn files_under(path: &Path) -> Vec<PathBuf> {
    let Ok(entries) = fs::read_dir(path) else {
        return path.is_file().then(|| path.into()).into_iter().collect();
    };
    let mut files: Vec<_> = entries.flat_map(|it| files_under(&it.unwrap().path())).collect();
    files.sort();
    files
}

/// A store's newest segment.
fn newest_segment(store: &Path) -> PathBuf {
    let is_segment = |file: &PathBuf| file.extension().is_some_and(|it| it == "segment");
    files_under(store).into_iter().rfind(is_segment).unwrap()
}

/// Flips a bit wherever a file holds this text, in place.
#[track_caller]
fn flip(path: &Path, text: &str) {
    use std::os::unix::fs::FileExt;
    let (bytes, file) =
        (fs::read(path).unwrap(), fs::File::options().write(true).open(path).unwrap());
    let places = bytes.windows(text.len()).enumerate().filter(|(_, it)| *it == text.as_bytes());
    let flipped = places.map(|(at, it)| file.write_all_at(&[it[0] ^ 1], at as u64).unwrap());
    assert!(flipped.count() > 0, "{text} is not in the file");
}

/// The stores that repairs have set aside.
fn set_aside(home: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(home).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|it| it.file_name().unwrap().to_string_lossy().contains("damaged")).collect()
}
