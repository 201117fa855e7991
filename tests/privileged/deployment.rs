//! The files in `deploy/`, judged by the tools that will read them.

use std::{
    fs::{self, Permissions},
    os::unix::fs::{PermissionsExt, chown},
    path::{Path, PathBuf},
};

use bftlog_client::api::{NodeStatus, Signing};
use serde_json::Value;

use crate::{
    harness::{
        BINARY, Daemon, Forger, Invocation, assert_mentions, converge, wait_for, wait_until,
    },
    lab::{Host, Lan, Nat, wait_for_link},
};

fn deploy(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../deploy").join(name)
}

fn scrape(host: &Host) -> String {
    host.run("curl --silent --show-error --fail --noproxy * http://127.0.0.1:9654/metrics")
}

/// Some families are written only once they have a sample, so this has a node do all that it can.
#[test]
fn promtool_accepts_the_metrics_of_a_relay_and_of_its_client_after_a_fork() {
    let internet = Lan::public();
    let relay_host = internet.host(1);
    let relay = relay_host.start_configured("relay_server = true\nmetrics = true");
    let households = [2, 3].map(|number| internet.host_behind(Nat::PortPreserving, number));
    let config = format!("bootstrap = [{:?}]\nmetrics = true", relay.address());
    let nodes = households.each_ref().map(|host| host.start_configured(&config));
    for (node, branch) in nodes.iter().zip(["one", "other"]) {
        node.append("hello");
        node.import([&Forger::new(1).write(branch)]);
    }
    converge(&[&relay, &nodes[0], &nodes[1]]);
    wait_for_link(&nodes[0], &nodes[1]);

    for (host, sample) in [(&relay_host, "\nlibp2p_relay_"), (&*households[0], "\nlibp2p_dcutr_")] {
        let metrics = wait_for(sample, || Some(scrape(host)).filter(|it| it.contains(sample)));
        assert_mentions(&metrics, &["\nbftlog_forked_logs 1\n", "\nlibp2p_identify_"]);
        Invocation::of("promtool").args(["check", "metrics"]).input(metrics).ok();
    }
}

#[test]
fn health_the_metrics_and_doctor_report_a_full_disk_until_there_is_room_again() {
    let (host, mut node) = (Host::new(), Daemon::prepare(&[]));
    let disk = node.scratch("");
    host.command("mount")
        .args(["--no-mtab", "-t", "tmpfs", "-o", "size=64m", "disk"])
        .arg(&disk)
        .ok();
    node.home = host.path(&node.home);
    node.configure("metrics = true");
    node.launch_as(host.run_command(&node));
    let health = || host.run("curl --silent --noproxy * -w %{http_code} 127.0.0.1:9654/health");
    assert_eq!(health(), "ok\n200");

    let ballast = host.path(&disk).join("ballast");
    fs::write(&ballast, vec![0; 52 << 20]).unwrap();
    node.cli(["append", "no room"]).fails(&["full"]);
    assert_mentions(&health(), &["full", "\n503"]);
    assert_mentions(&scrape(&host), &["\nbftlog_store_healthy 0\n"]);
    assert_mentions(&node.cli(["doctor"]).run().expect(1).text(), &["free some space"]);

    fs::remove_file(ballast).unwrap();
    wait_until("the node is healthy", || health() == "ok\n200");
}

#[test]
fn promtool_accepts_the_alert_rules_and_their_cases() {
    let promtool = |verb| Invocation::of("promtool").args([verb, "rules"]);
    promtool("check").arg("--lint-fatal").arg(deploy("prometheus/alerts.yml")).ok();
    promtool("test").arg(deploy("prometheus/alerts.test.yml")).ok();
}

#[test]
fn the_alert_rules_and_the_manual_name_the_metrics_that_a_node_has() {
    let host = Host::new();
    let _node = host.start_configured("metrics = true");
    let metrics = scrape(&host);
    let words = |text: &str| -> Vec<String> {
        let words = text.split(|it: char| !it.is_ascii_alphanumeric() && it != '_');
        words.filter(|word| word.starts_with("bftlog_")).map(Into::into).collect()
    };
    let served = words(&metrics);
    for name in words(&fs::read_to_string(deploy("prometheus/alerts.yml")).unwrap()) {
        assert!(served.contains(&name), "an alert rests on {name}, which no node has");
    }
    let manual = words(&fs::read_to_string(deploy("../docs/operations.md")).unwrap());
    for name in metrics.lines().filter(|line| line.starts_with("# TYPE")).flat_map(words) {
        assert!(manual.contains(&name), "the manual lacks {name}");
    }
}

#[test]
fn systemd_accepts_the_unit_and_finds_it_well_confined() {
    // `verify` wants the program to exist.
    let unit = fs::read_to_string(deploy("systemd/bftlog.service")).unwrap();
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("bftlog.service");
    fs::write(&path, unit.replace("/usr/bin/bftlog", BINARY)).unwrap();

    let analyze = || Invocation::of("systemd-analyze");
    let verified = analyze().args(["verify", "--man=no"]).arg(&path).run().expect(0);
    // A misspelt key is only a warning.
    assert!(!verified.stderr.contains("bftlog.service"), "{}", verified.stderr);
    // The threshold is in tenths, on a scale from 0 to 10.
    analyze().args(["security", "--offline=true", "--threshold=15"]).arg(&path).ok();
}

#[test]
fn the_debian_package_installs_nothing_outside_usr_and_etc() {
    let out = tempfile::tempdir().unwrap();
    let build = Invocation::of(deploy("debian/build.sh")).args(["--binary", BINARY, "--out"]);
    let package = build.arg(out.path()).env("DPKG_DEB_COMPRESSOR_TYPE", "none").ok();
    let listing = Invocation::of("dpkg-deb").args(["--contents", package.trim()]).ok();
    assert_mentions(&listing, &[" ./usr/lib/systemd/system/bftlog.service", " ./usr/bin/bftlog"]);
    for path in listing.lines().filter_map(|line| line.rsplit(' ').next()) {
        assert!(path == "./" || path.starts_with("./usr/") || path.starts_with("./etc/"), "{path}");
    }
}

/// Plays the unit's part, with its configuration, its modes and an account without privileges.
#[test]
fn the_group_of_the_service_can_use_the_socket_but_not_read_the_keys() {
    const SERVICE: u32 = 61_000;
    let host = Host::new();
    let mut node = Daemon::prepare(&[]);
    // The checkout may be closed to other users.
    let (program, config) = (node.scratch("bftlog"), node.scratch("config.toml"));
    let install = |mode| Invocation::of("install").args(["-m", mode]);
    install("755").arg(BINARY).arg(&program).ok();
    install("644").arg(deploy("systemd/config.toml")).arg(&config).ok();
    fs::set_permissions(node.scratch("."), Permissions::from_mode(0o755)).unwrap();
    install("750").arg("-d").arg(&node.home).ok();
    chown(&node.home, Some(SERVICE), Some(SERVICE)).unwrap();

    let home = node.home.clone();
    let as_user = |user: u32, group: u32, program: &Path| {
        let ids = [format!("--reuid={user}"), format!("--regid={group}")];
        let setpriv = host.command("setpriv").args(ids).arg("--clear-groups");
        setpriv.arg(program).env("BFTLOG_HOME", &home)
    };
    let service = || as_user(SERVICE, SERVICE, &program).args(["run", "--config"]).arg(&config);
    let member = |program: &Path| as_user(SERVICE + 1, SERVICE, program);
    node.launch_as(service());

    member(&program).args(["append", "from a member"]).ok();
    for secret in ["author.key", "node.key", "store"] {
        member("test".as_ref()).arg("-r").arg(home.join(secret)).run().expect(1);
        assert!(home.join(secret).exists());
    }
    member(&program).args(["key", "export"]).fails(&["denied"]);
    member(&program).args(["doctor", "--config"]).arg(&config).ok();
    as_user(SERVICE + 2, SERVICE + 2, &program).arg("status").fails(&["denied", "group"]);

    // At each start, systemd sets the mode of the home, and of nothing in it.
    node.stop();
    fs::set_permissions(&home, Permissions::from_mode(0o750)).unwrap();
    node.launch_as(service());
    member(&program).args(["append", "after a restart"]).ok();
    let status: NodeStatus = member(&program).arg("status").json();
    assert_eq!((status.seq, status.signing), (2, Signing::Ready));

    // What a restore by hand, under `sudo`, leaves behind.
    node.stop();
    chown(home.join("author.key"), Some(0), Some(0)).unwrap();
    let findings: Vec<Value> = host
        .command(BINARY)
        .env("BFTLOG_HOME", &home)
        .args(["doctor", "--json"])
        .run()
        .expect(1)
        .list();
    let problem = findings.iter().find(|finding| finding["level"] == "problem").unwrap();
    assert_mentions(&problem.to_string(), &["author.key", "belongs to root", "chown -R 61000"]);
}
