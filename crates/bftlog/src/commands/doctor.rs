//! `doctor`.

use anyhow::{Result, ensure};
use bftlog_node::doctor::{self, Finding, Level};

use super::run;
use crate::{
    context::Context,
    output::{Output, Span, count},
};

const LEVEL_COLUMNS: usize = 9;

/// Examines the node that `run` would start with these arguments.
pub(crate) fn run(args: run::Args, context: &Context, out: &mut Output) -> Result<()> {
    let home = context.home()?;
    let examination = doctor::examine(&home, args.config(&home));
    let findings = tokio::runtime::Runtime::new()?.block_on(examination);
    let width = findings.iter().map(|finding| finding.check.len()).max().unwrap_or(0) + 2;
    for finding in &findings {
        if out.is_json() { out.json(finding)? } else { describe(finding, width, out)? }
    }
    let problems = findings.iter().filter(|finding| finding.level == Level::Problem).count();
    ensure!(problems == 0, "found {}", count(problems as u64, "problem"));
    Ok(())
}

fn describe(finding: &Finding, width: usize, out: &mut Output) -> Result<()> {
    let level = match finding.level {
        Level::Ok => Span::good("ok"),
        Level::Problem => Span::bad("problem"),
        _ => Span::doubtful("warning"),
    };
    let check = Span::dim(finding.check).padded(width);
    out.line([level.padded(LEVEL_COLUMNS), check, Span::plain(&finding.detail)])?;
    finding.advice.iter().try_for_each(|advice| {
        out.line([Span::default().padded(LEVEL_COLUMNS + width), Span::bold(advice)])
    })
}
