//! How fast logs move through bundles and Git, and how fast a store is checked.

use std::{ffi::OsStr, fs::File};

use crate::{
    harness::Daemon,
    history::{Histories, Order, Shape, node},
    measure::{heading, median, runs, seconds},
};

const SHAPE: Shape = Shape::new(100, 1000, Order::InTurn);
const COMMANDS: [&str; 5] = ["export", "import", "git export", "git import", "check"];

pub(crate) fn commands(histories: &Histories) {
    let mut seed = histories.serve(SHAPE);
    let times: Vec<_> = (0..runs()).map(|_| time_each(&seed)).collect();
    seed.stop();
    heading(&[&SHAPE.to_string(), "Messages a second"]);
    for (index, command) in COMMANDS.iter().enumerate() {
        let rate = SHAPE.count() as f64 / median(times.iter().map(|run| run[index]));
        println!("| `{command}` | {rate:.0} |");
    }
}

/// In the order of [`COMMANDS`].
fn time_each(seed: &Daemon) -> [f64; 5] {
    let directory = tempfile::tempdir().unwrap();
    let [bundle, repository] = ["bundle", "git"].map(|name| directory.path().join(name));
    let import = |command: &[&str], source: &OsStr| {
        let mut replica = node(&[]);
        replica.launch();
        let time = seconds(|| replica.cli(command).arg(source).ok());
        assert_eq!(replica.status().digest, seed.status().digest);
        time
    };
    [
        seconds(|| seed.cli(["export"]).stdout(File::create(&bundle).unwrap()).ok()),
        import(&["import"], bundle.as_ref()),
        seconds(|| seed.cli(["git", "export"]).arg(&repository).ok()),
        import(&["git", "import"], repository.as_ref()),
        seconds(|| seed.cli(["check"]).ok()),
    ]
}
