//! Finding or making a repository, and its references.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use crate::{
    CommitId, Error,
    process::{Process, git},
};

#[derive(Debug, Clone)]
pub(crate) struct Repository {
    git_dir: PathBuf,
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
        let found = Self::find(directory).ok_or_else(|| Error::NotARepository(directory.into()))?;
        let mut sha1 = false;
        let mut format = found.run("rev-parse", &["--show-object-format"])?;
        format.each_line(|line| sha1 = line == "sha1")?;
        if sha1 { Ok(found) } else { Err(Error::ObjectFormat(directory.into())) }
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
            Self { git_dir: directory.into() }.run("init", &options)?.wait()?;
        } else if Self::find(directory).is_none() {
            return Err(Error::NotEmpty(directory.into()));
        }
        Self::open(directory)
    }

    fn find(directory: &Path) -> Option<Self> {
        let has = |name| directory.join(name).exists();
        if has(".git") {
            Some(Self { git_dir: directory.join(".git") })
        } else {
            (has("HEAD") && has("objects")).then(|| Self { git_dir: directory.into() })
        }
    }

    pub(crate) fn run(&self, name: &'static str, args: &[&str]) -> Result<Process, Error> {
        let mut git = git();
        git.arg("--git-dir").arg(&self.git_dir);
        Process::spawn(git, name, args)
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

    /// Sets references, or deletes those without a commit, in one transaction.
    pub(crate) fn update(&self, changes: Vec<(String, Option<CommitId>)>) -> Result<(), Error> {
        let commands = changes.into_iter().map(|(name, commit)| match commit {
            Some(commit) => format!("update {name} {commit}"),
            None => format!("delete {name}"),
        });
        // Between `start` and `commit`, input that is cut short changes nothing.
        let lines = ["start".into()].into_iter().chain(commands).chain(["commit".into()]);
        let mut process = self.run("update-ref", &["--no-deref", "--stdin"])?;
        Process::feed(process.take_stdin(), lines);
        process.each_line(|_| ())
    }
}
