//! Runs the shell sessions that the manual shows, and compares what they print.

use std::{collections::HashMap, fs, path::Path};

use bftlog_client::Client;

use crate::harness::*;

#[test]
fn the_walk_through_in_the_readme_prints_what_it_shows() {
    assert_eq!(follow("README.md"), 2);
}

#[test]
fn the_tutorial_prints_what_it_shows() {
    assert_eq!(follow("docs/tutorial.md"), 3);
}

/// Runs the `console` blocks of a page in one directory. Returns how many nodes they start, all of
/// which they must also stop.
fn follow(page: &str) -> usize {
    let text = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(page));
    // The same ports, on a loopback address that no other test uses.
    let text = text.unwrap().replace("127.0.0.1", unused_address().split('/').nth(2).unwrap());
    let blocks = text.split("```console").skip(1).map(|rest| rest.split("\n```").next().unwrap());
    let (directory, mut nodes, mut ids) =
        (tempfile::tempdir().unwrap(), Vec::new(), Ids::default());
    for step in blocks.flat_map(|block| block.split("\n$ ").skip(1)) {
        let (command, shown) = step.split_once('\n').unwrap_or((step, ""));
        let arguments =
            ids.translate(command.strip_prefix("bftlog ").unwrap().trim_end_matches('&'));
        let script = format!("cd \"$1\" && exec \"$0\" {arguments}");
        let shell = Invocation::of("sh").args(["-c", &script, BINARY]).arg(directory.path());
        if command.ends_with('&') {
            nodes.push(shell.spawn());
            let home = directory.path().join(command.split(' ').nth(2).unwrap());
            wait_until("the node answers", || Client::connect(&home).is_ok());
            continue;
        }
        let printed =
            if shown.starts_with("error: ") { shell.fails(&[]).stderr } else { shell.ok() };
        let (mut printed, mut shown) =
            (Vec::from_iter(printed.lines()), Vec::from_iter(shown.lines()));
        if shown.pop_if(|line| *line == "…").is_some() {
            printed.truncate(shown.len());
        }
        let is_alike = printed.len() == shown.len()
            && shown.iter().zip(&printed).all(|(shown, printed)| ids.matches(shown, printed));
        assert!(is_alike, "`{command}` printed:\n{}", printed.join("\n"));
    }
    let count = nodes.len();
    nodes.into_iter().for_each(|node| _ = node.wait().expect(0));
    count
}

/// The keys and ids of this run, by the eight digits that the page has in their place.
#[derive(Default)]
struct Ids(HashMap<String, String>);

impl Ids {
    fn translate(&self, command: &str) -> String {
        self.0.iter().fold(command.into(), |text, (shown, real)| text.replace(shown, real))
    }

    /// Whether a line is as shown. An id must stand for the same one each time, and `…` for the rest
    /// of the line.
    fn matches(&mut self, shown: &str, printed: &str) -> bool {
        let is_id = |word: &str| word.len() == 8 && word.bytes().all(|it| it.is_ascii_hexdigit());
        let words = |line| str::split(line, |c: char| !c.is_ascii_alphanumeric());
        for (shown, real) in words(shown).zip(words(printed)).filter(|(it, _)| is_id(it)) {
            self.0.entry(shown.into()).or_insert(real.into());
        }
        let expected = self.translate(shown);
        expected.strip_suffix('…').map_or(printed == expected, |start| printed.starts_with(start))
    }
}
