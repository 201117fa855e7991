//! Finding or making a repository, and its references.

use std::{
    collections::HashMap,
    env,
    ffi::OsString,
    fmt::Display,
    fs, io,
    os::unix::ffi::OsStringExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use tempfile::TempDir;

use crate::{
    CommitId, Error, durable,
    process::{Process, git},
    stand_in,
};

#[derive(Debug, Clone)]
pub(crate) struct Repository {
    /// The directory with its objects and references.
    path: PathBuf,
    stand_in: Arc<TempDir>,
}

/// References by their full names.
pub(crate) struct References {
    pub(crate) sound: Vec<(String, CommitId)>,
    /// The first few whose files git cannot read. It only warns of them.
    pub(crate) broken: Vec<String>,
}

impl Repository {
    /// The repository at exactly this directory, bare or not. One further up is never used.
    pub(crate) fn open(directory: &Path) -> Result<Self, Error> {
        fs::read_dir(directory).map_err(|error| Error::Directory(directory.into(), error))?;
        let git_dir = find(directory).ok_or_else(|| Error::NotARepository(directory.into()))?;
        // These two commands only read, and so give Git no occasion to run anything.
        let (mut answers, mut settings) = (Vec::new(), HashMap::new());
        run_in(&git_dir, "rev-parse", &["--show-object-format", "--git-common-dir"])?
            .each_raw_line(|line| answers.push(line.to_vec()))?;
        run_in(&git_dir, "config", &["--list"])?.each_line(|line| {
            settings.extend(line.split_once('=').map(|(name, value)| (name.into(), value.into())));
        })?;
        let Some((b"sha1", path)) = answers.split_first().map(|(hash, path)| (&hash[..], path))
        else {
            return Err(Error::ObjectFormat(directory.into()));
        };
        let path = fs::canonicalize(OsString::from_vec(path.join(&b'\n')))
            .map_err(|error| Error::Directory(git_dir, error))?;
        let stand_in = stand_in::make(&path, &settings)
            .map_err(|error| Error::Directory(env::temp_dir(), error))?;
        Ok(Self { path, stand_in: stand_in.into() })
    }

    /// The same, but a directory that is missing or empty becomes a bare repository.
    pub(crate) fn open_or_create(directory: &Path) -> Result<Self, Error> {
        let vacant = match fs::read_dir(directory) {
            Ok(mut entries) => entries.next().is_none(),
            Err(error) if error.kind() == io::ErrorKind::NotFound => true,
            Err(error) => return Err(Error::Directory(directory.into(), error)),
        };
        if vacant {
            // Without git, not even the directory should be left behind.
            Process::spawn(git(), "version", &[])?.each_line(|_| ())?;
            fs::create_dir_all(directory).map_err(|it| Error::Directory(directory.into(), it))?;
            let options = ["--quiet", "--bare", "--template=", "--object-format=sha1"];
            run_in(directory, "init", &options)?.wait()?;
        } else if find(directory).is_none() {
            return Err(Error::NotEmpty(directory.into()));
        }
        Self::open(directory)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn run(&self, name: &'static str, args: &[&str]) -> Result<Process, Error> {
        run_in(self.stand_in.path(), name, args)
    }

    pub(crate) fn damaged(&self, how: impl Display) -> Error {
        Error::Damaged(self.path.clone(), how.to_string())
    }

    /// The references under these prefixes.
    pub(crate) fn references(&self, prefixes: &[&str]) -> Result<References, Error> {
        let mut sound = Vec::new();
        let args = [&["--format=%(objectname) %(refname)"], prefixes].concat();
        let mut process = self.run("for-each-ref", &args)?;
        process.each_line(|line| {
            let parse = |(id, name): (&str, &str)| Some((name.into(), CommitId::parse(id)?));
            sound.extend(line.split_once(' ').and_then(parse));
        })?;
        let named = process.warnings.split("ignoring broken ref ").skip(1);
        let broken = named.filter_map(|rest| rest.split(' ').next()).map(Into::into).collect();
        Ok(References { sound, broken })
    }

    /// Sets references, or deletes those without a commit, in one transaction. A reference is
    /// durable on return, and never before the objects that it leads to.
    pub(crate) fn update(&self, changes: Vec<(String, Option<CommitId>)>) -> Result<(), Error> {
        let failed = |error| Error::Directory(self.path.clone(), error);
        durable::sync_tree(&self.path.join("objects"), None).map_err(failed)?;
        let commands = changes.into_iter().map(|(name, commit)| match commit {
            Some(commit) => format!("update {name} {commit}"),
            None => format!("delete {name}"),
        });
        // Between `start` and `commit`, input that is cut short changes nothing.
        let lines = ["start".into()].into_iter().chain(commands).chain(["commit".into()]);
        let mut process = self.run("update-ref", &["--no-deref", "--stdin"])?;
        Process::feed(process.take_stdin(), lines);
        process.each_line(|_| ())?;
        durable::sync_tree(&self.path, Some("objects")).map_err(failed)?;
        durable::sync_ancestors(&self.path).map_err(failed)
    }
}

/// The Git directory of the repository at exactly this directory.
fn find(directory: &Path) -> Option<PathBuf> {
    let has = |name| directory.join(name).exists();
    if has(".git") {
        Some(directory.join(".git"))
    } else {
        (has("HEAD") && has("objects")).then(|| directory.into())
    }
}

fn run_in(git_dir: &Path, name: &'static str, args: &[&str]) -> Result<Process, Error> {
    let mut git = git();
    git.arg("--git-dir").arg(git_dir);
    Process::spawn(git, name, args)
}
