//! One `git` process, cut off from the user's settings.

use std::{
    env,
    io::{self, BufReader, Read, Write},
    process::{Child, ChildStdin, ChildStdout, Command, Stdio},
    thread::{self, JoinHandle},
};

use crate::Error;

/// How much of what `git` says goes into an error.
const MAX_STDERR_BYTES: u64 = 2048;

/// A `git` that ignores the user's variables and configuration, which could redirect it or change
/// what it reads and writes. A repository may come from anyone: see [`crate::stand_in`].
pub(crate) fn git() -> Command {
    let mut command = Command::new("git");
    for (name, _) in env::vars_os().filter(|it| it.0.as_encoded_bytes().starts_with(b"GIT_")) {
        command.env_remove(name);
    }
    command.envs([
        ("GIT_CONFIG_NOSYSTEM", "1"),
        ("GIT_CONFIG_GLOBAL", "/dev/null"),
        ("GIT_NO_REPLACE_OBJECTS", "1"),
        // A partial clone would otherwise fetch what it lacks.
        ("GIT_NO_LAZY_FETCH", "1"),
        ("GIT_ALLOW_PROTOCOL", ""),
        // Some of its warnings are read.
        ("LC_ALL", "C"),
    ]);
    command.args(["-c", "core.hooksPath=/dev/null", "-c", "core.fsmonitor=false"]);
    command
}

/// A running command. Dropping it closes its pipes and waits for it.
#[derive(Debug)]
pub(crate) struct Process {
    name: &'static str,
    child: Child,
    stdout: Option<BufReader<ChildStdout>>,
    stderr: Option<JoinHandle<String>>,
    /// The start of what it said, once it has succeeded all the same.
    pub(crate) warnings: String,
}

impl Process {
    pub(crate) fn spawn(
        mut git: Command,
        name: &'static str,
        args: &[&str],
    ) -> Result<Self, Error> {
        git.arg(name).args(args);
        git.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = git.spawn().map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Error::GitMissing,
            _ => Error::Git { command: name, reason: error.to_string() },
        })?;
        let stdout = child.stdout.take().map(|pipe| BufReader::with_capacity(1 << 16, pipe));
        let stderr = child.stderr.take().map(|pipe| thread::spawn(|| gist(pipe)));
        Ok(Self { name, child, stdout, stderr, warnings: String::new() })
    }

    pub(crate) fn take_stdin(&mut self) -> ChildStdin {
        self.child.stdin.take().expect("standard input is taken once")
    }

    pub(crate) fn stdout(&mut self) -> &mut BufReader<ChildStdout> {
        self.stdout.as_mut().expect("nothing is read after the wait")
    }

    /// Writes the lines from a thread, since the command stops reading while its output is unread.
    pub(crate) fn feed(
        pipe: impl Write + Send + 'static,
        lines: impl Iterator<Item = String> + Send + 'static,
    ) {
        thread::spawn(move || {
            let mut pipe = io::BufWriter::new(pipe);
            // A command that stops early shows it by its status, or by answers that are missing.
            _ = lines.into_iter().try_for_each(|line| writeln!(pipe, "{line}"));
        });
    }

    /// Hands each line of the output to `visit`, and waits for the command to succeed.
    pub(crate) fn each_line(&mut self, mut visit: impl FnMut(&str)) -> Result<(), Error> {
        self.each_raw_line(|line| visit(&String::from_utf8_lossy(line)))
    }

    /// The same for lines that need not be text.
    pub(crate) fn each_raw_line(&mut self, mut visit: impl FnMut(&[u8])) -> Result<(), Error> {
        for line in io::BufRead::split(self.stdout(), b'\n') {
            match line {
                Ok(line) => visit(&line),
                Err(error) => return Err(self.failure(error)),
            }
        }
        self.wait()
    }

    /// Why the command failed, in its own words if it has any.
    pub(crate) fn failure(&mut self, symptom: io::Error) -> Error {
        let fallback = Error::Git { command: self.name, reason: symptom.to_string() };
        self.wait().err().unwrap_or(fallback)
    }

    pub(crate) fn wait(&mut self) -> Result<(), Error> {
        self.stdout = None;
        let status = self.child.wait();
        let said = self.stderr.take().and_then(|thread| thread.join().ok()).unwrap_or_default();
        let reason = match status {
            Ok(status) if status.success() => {
                self.warnings += &said;
                return Ok(());
            }
            _ if !said.is_empty() => said,
            Ok(status) => status.to_string(),
            Err(error) => error.to_string(),
        };
        Err(Error::Git { command: self.name, reason })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.wait();
    }
}

/// Drains a pipe, and returns its start as one line that is safe to print.
fn gist(mut pipe: impl Read) -> String {
    let mut start = Vec::new();
    _ = pipe.by_ref().take(MAX_STDERR_BYTES).read_to_end(&mut start);
    _ = io::copy(&mut pipe, &mut io::sink());
    String::from_utf8_lossy(&start).replace(char::is_control, " ").trim().into()
}
