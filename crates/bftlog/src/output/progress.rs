//! Progress with a rate, on standard error where that is a terminal.

use std::{fmt::Write, thread, time::Duration};

use bftlog_client::rpc::Progress;
use indicatif::{HumanCount, ProgressBar, ProgressState, ProgressStyle};

use super::stderr::warning;

const OPEN_ENDED: &str = "{prefix} {human_pos} messages, {rate}";
const BOUNDED: &str = "{prefix} {bar:24} {human_pos} of {human_len} messages, {rate}";

/// Counts messages on one line, which it clears when it is dropped.
#[derive(Debug)]
pub(crate) struct Meter(ProgressBar);

impl Meter {
    /// `activity` is such as `importing`.
    pub(crate) fn new(activity: &'static str) -> Self {
        let bar = ProgressBar::no_length().with_style(style(OPEN_ENDED)).with_prefix(activity);
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        Self(bar)
    }

    /// For a command whose input or output is using the terminal.
    pub(crate) fn hidden() -> Self {
        Self(ProgressBar::hidden())
    }

    pub(crate) fn advance(&self, messages: u64) {
        self.0.inc(messages);
    }

    /// Shows the progress that a node reports.
    pub(crate) fn handler(&self) -> impl FnMut(Progress) + Send + 'static {
        let bar = self.0.clone();
        move |progress| {
            if let Some(total) = progress.total.filter(|total| bar.length() != Some(*total)) {
                set_total(&bar, total);
            }
            bar.set_position(progress.done);
        }
    }

    /// Counts the messages that there are in all, on another thread so that the work need not wait.
    pub(crate) fn find_total(&self, count: impl FnOnce() -> Option<u64> + Send + 'static) {
        if !self.0.is_hidden() {
            let bar = self.0.clone();
            thread::spawn(move || count().map(|total| set_total(&bar, total)));
        }
    }

    /// Prints warnings above the meter.
    pub(crate) fn warner(&self) -> impl Fn(String) + Send + use<> {
        let bar = self.0.clone();
        move |text| bar.suspend(|| warning(text))
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}

fn set_total(bar: &ProgressBar, total: u64) {
    bar.set_length(total);
    bar.set_style(style(BOUNDED));
}

fn style(template: &str) -> ProgressStyle {
    let rate = |state: &ProgressState, text: &mut dyn Write| {
        let _ = write!(text, "{}/s", HumanCount(state.per_sec() as u64));
    };
    ProgressStyle::with_template(template).expect("the templates are valid").with_key("rate", rate)
}
