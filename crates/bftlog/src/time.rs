//! Times as people type and read them, in their own time zone.

use std::{
    sync::LazyLock,
    time::{SystemTime, UNIX_EPOCH},
};

use jiff::{
    Timestamp,
    civil::{Date, DateTime, Time},
    tz::TimeZone,
};

const FORMS: &str = "give a date such as 2026-01-31, a time such as 2026-01-31T14:00 with or \
    without an offset, or how long ago, such as 2h";

static ZONE: LazyLock<TimeZone> = LazyLock::new(TimeZone::system);

/// The columns that [`local`] takes.
pub(crate) const COLUMNS: usize = 19;

/// The start of a span of time. A date stands for the start of that day.
pub(crate) fn since(text: &str) -> Result<SystemTime, &'static str> {
    parse(text.trim(), Time::MIN).ok_or(FORMS)
}

/// The end of a span of time. A date stands for the end of that day.
pub(crate) fn until(text: &str) -> Result<SystemTime, &'static str> {
    parse(text.trim(), Time::MAX).ok_or(FORMS)
}

fn parse(text: &str, time_of_day: Time) -> Option<SystemTime> {
    if let Ok(time) = text.parse::<Timestamp>() {
        return time.try_into().ok();
    } else if let Ok(ago) = humantime::parse_duration(text.trim_end_matches(" ago")) {
        return Some(SystemTime::now().checked_sub(ago).unwrap_or(UNIX_EPOCH).max(UNIX_EPOCH));
    }
    let local = match text.contains(['T', 't', ' ']) {
        true => text.parse::<DateTime>().ok()?,
        false => text.parse::<Date>().ok()?.to_datetime(time_of_day),
    };
    let nearest = if local.year() > 0 { Timestamp::MAX } else { Timestamp::UNIX_EPOCH };
    ZONE.to_timestamp(local).unwrap_or(nearest).try_into().ok()
}

/// `2026-01-31 14:00:00`, which `--since` takes back; or a dash for a time that is not known.
pub(crate) fn local(time: Option<SystemTime>) -> String {
    format(time, "%Y-%m-%d %H:%M:%S")
}

/// The same with the offset from UTC.
pub(crate) fn with_offset(time: Option<SystemTime>) -> String {
    format(time, "%Y-%m-%d %H:%M:%S%:z")
}

fn format(time: Option<SystemTime>, form: &str) -> String {
    let time = time.and_then(|time| Timestamp::try_from(time).ok());
    time.map_or("-".into(), |time| time.to_zoned_datetime(ZONE.clone()).strftime(form).to_string())
}
