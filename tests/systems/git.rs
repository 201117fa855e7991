//! `git export` into repositories that are about to lose power, are damaged, or are hostile.

use std::{
    fs::{self, Permissions},
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
};

use super::PRELOAD;
use crate::{git::git, harness::*};

fn export(node: &Daemon, repository: &Path) -> Invocation {
    node.cli(["git", "export"]).arg(repository)
}

/// A path and everything under it.
fn tree(path: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(path).into_iter().flatten();
    entries.flat_map(|entry| tree(&entry.unwrap().path())).chain([path.into()]).collect()
}

#[test]
fn an_export_has_synced_every_file_and_directory_since_its_last_change() {
    let (node, mut writer) = (Daemon::start(), Forger::new(1));
    let (top, log) = (node.scratch("new"), node.file("syncs", ""));
    // Git keeps a few objects loose and packs many. A fork then deletes a branch.
    let fork = vec![Forger::new(1).write("another first")];
    for messages in [writer.write_many("loose", 3), writer.write_many("packed", 200), fork] {
        node.import(&messages);
        export(&node, &top.join("deep/logs.git"))
            .env("LD_PRELOAD", &*PRELOAD)
            .env("SYNC_LOG", &log)
            .ok();
        let synced = fs::read_to_string(&log).unwrap();
        for path in tree(&top).into_iter().chain([node.scratch("")]) {
            let about = path.metadata().unwrap();
            let state = format!("{} {} {}", about.ino(), about.mtime(), about.mtime_nsec());
            assert!(synced.lines().any(|line| line == state), "{path:?} is not synced");
        }
    }
}

/// The file of the loose object with this name.
fn object(repository: &Path, revision: &str) -> PathBuf {
    let id = git(repository, &["rev-parse", revision]).ok();
    repository.join("objects").join(&id[..2]).join(id[2..].trim())
}

fn overwrite(path: &Path, contents: impl AsRef<[u8]>) {
    fs::remove_file(path).unwrap();
    fs::write(path, contents).unwrap();
}

#[test]
fn an_export_mends_what_a_power_cut_leaves_and_fails_on_any_other_damage() {
    let (node, empty_node) = (Daemon::start(), Daemon::start());
    node.import(&Forger::new(1).write_many("text", 5));
    let branch = format!("refs/heads/locals/{}/last", Forger::new(1).author());
    let damage = |kind: &str, repository: &Path| {
        let [tip, middle, other] =
            ["", "~2", "~3"].map(|back| object(repository, &format!("{branch}{back}")));
        let sound = fs::read(&middle).unwrap();
        match kind {
            "empty" => overwrite(&middle, ""),
            "empty tip" => overwrite(&tip, ""),
            "missing" => fs::remove_file(middle).unwrap(),
            "empty branch" => overwrite(&repository.join(&branch), ""),
            "cut short" => overwrite(&middle, &sound[..sound.len() / 2]),
            "zeroed" => overwrite(&middle, vec![0; sound.len()]),
            "another's" => overwrite(&middle, fs::read(other).unwrap()),
            _ => {
                git(repository, &["repack", "-adq"]).ok();
                let is_pack = |path: &PathBuf| path.extension().is_some_and(|it| it == "pack");
                let pack = tree(repository).into_iter().find(is_pack).unwrap();
                let mut bytes = fs::read(&pack).unwrap();
                let middle = bytes.len() / 2;
                bytes[middle] ^= 0xff;
                overwrite(&pack, bytes);
            }
        }
    };
    let mended = ["empty", "empty tip", "missing", "empty branch"].map(|kind| (kind, true));
    let lasting = ["cut short", "zeroed", "another's", "in a pack"].map(|kind| (kind, false));
    for (kind, is_mended) in mended.into_iter().chain(lasting) {
        let repository = node.scratch(kind);
        export(&node, &repository).ok();
        damage(kind, &repository);
        if is_mended {
            export(&node, &repository).ok();
            git(&repository, &["fsck", "--strict"]).ok();
            damage(kind, &repository);
        } else {
            export(&node, &repository).fails(&["is damaged", "new directory"]);
        }
        // A node that lacks the log can mend none of it.
        export(&empty_node, &repository).fails(&["is damaged"]);
    }
}

#[test]
fn no_command_that_a_repository_names_is_run_even_by_a_git_that_takes_hooks_from_its_config() {
    let node = Daemon::start();
    node.append("text");
    let (repository, trace) = (node.scratch("theirs"), node.scratch("it ran"));
    git(&node.scratch(""), &["init", "--quiet", "theirs"]).ok();
    git(&repository, &["config", "hook.x.event", "reference-transaction"]).ok();
    git(&repository, &["config", "hook.x.command", &format!("touch '{}'", trace.display())]).ok();

    // As Git 2.54 would, and more: any command that gets to see the hook runs it, unless it only
    // reads the configuration.
    let path = std::env::var("PATH").unwrap();
    let newer = format!(
        r#"#!/bin/sh
        PATH='{path}'
        for argument; do
            [ "$before" = --git-dir ] && directory=$argument
            before=$argument
        done
        case " $* " in
            *" config "* | *" rev-parse "*) ;;
            *) sh -c "$(git --git-dir "$directory" config hook.x.command)" </dev/null ;;
        esac
        exec git "$@""#
    );
    let newer = node.file("git", newer);
    fs::set_permissions(&newer, Permissions::from_mode(0o755)).unwrap();
    let path = format!("{}:{path}", node.scratch("").display());
    export(&node, &repository).env("PATH", &path).ok();
    node.cli(["git", "import"]).arg(&repository).env("PATH", &path).ok();
    assert!(!trace.exists());
    assert_mentions(&git(&repository, &["branch"]).ok(), &["/last"]);

    Invocation::of(newer).arg("--git-dir").arg(repository.join(".git")).arg("branch").ok();
    assert!(trace.exists(), "the stand-in for a newer Git runs no hook at all");
}

#[test]
fn an_export_works_on_packed_references_linked_work_trees_and_reftables() {
    let (node, forked) = (Daemon::start(), Daemon::start());
    let branches = ["one", "other"].map(|text| Forger::new(1).write(text));
    node.import(&branches[..1]);
    forked.import(&branches);
    for storage in ["files", "reftable"] {
        let (repository, linked) = (node.scratch(storage), format!("../{storage} linked"));
        let format = format!("--ref-format={storage}");
        let init = ["init", "--quiet", storage, &format];
        // Before version 2.45 Git has neither that flag nor reftables.
        git(&node.scratch(""), &init).run();
        git(&node.scratch(""), &init[..3]).ok();
        export(&node, &repository).ok();
        git(&repository, &["pack-refs", "--all"]).ok();
        let tip = git(&repository, &["rev-list", "--all"]).ok();
        git(&repository, &["worktree", "add", "--quiet", "--detach", &linked, tip.trim()]).ok();

        export(&forked, &repository.join(linked)).ok();
        let listed = git(&repository, &["for-each-ref", "--format=%(refname)"]).ok();
        assert_eq!(listed, format!("refs/heads/locals/{}/forks/root\n", Forger::new(1).author()));
        git(&repository, &["fsck"]).ok();
    }
}
