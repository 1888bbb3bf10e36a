//! `time.format` and `time.parse`
//!
//! The zones are built in, so that a program gives the same text on every machine.

use jiff::civil::{DateTime, Time, datetime};
use jiff::fmt::strtime::{BrokenDownTime, Config, PosixCustom};
use jiff::fmt::temporal::Pieces;
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

use crate::diagnostic::{printable, quote};
use crate::isa::signature::Effect::Pure;
use crate::value::Str;
use crate::value::types::{INT, STR};
use crate::vm::{Call, NativeError, Natives};

const EPOCH: DateTime = datetime(1970, 1, 1, 0, 0, 0, 0);
const DEFAULT_PATTERN: &str = "%Y-%m-%dT%H:%M:%S%.3fZ";
/// For a pattern, a zone's name or a time.
const MAX_TEXT_BYTES: usize = 1024;

#[derive(Debug, thiserror::Error)]
enum TimeError {
    #[error("{0} milliseconds lie outside the years -9999 to 9999")]
    Range(i64),
    #[error("unknown time zone \"{0}\"; a name looks like \"Europe/Paris\"")]
    Zone(String),
    #[error("invalid pattern: {0}")]
    Pattern(String),
    #[error("the pattern is longer than {MAX_TEXT_BYTES} bytes")]
    LongPattern,
    #[error("\"{0}\" is not a time such as 2026-03-01T09:05:00Z")]
    NotATime(String),
}

pub(super) fn install(natives: &mut Natives) {
    natives.define_raw(
        "time.format",
        Pure.of(&[INT, STR, STR], STR, "Milliseconds as text, by a pattern, in a zone.")
            .optional(2),
        format,
    );
    natives.define(
        "time.parse",
        Pure.of(&[STR], INT, "The milliseconds that a date or a time stands for."),
        |text: &str| parse(text).ok_or_else(|| TimeError::NotATime(quote(text))),
    );
}

fn format(call: &mut Call<'_>) -> Result<Str, NativeError> {
    let millis = call.argument::<i64>(0)?;
    let pattern = call.optional::<&str>(1)?.unwrap_or(DEFAULT_PATTERN);
    if pattern.len() > MAX_TEXT_BYTES {
        return Err(TimeError::LongPattern.into());
    }
    let zone = call.optional::<&str>(2)?.map_or(Ok(TimeZone::UTC), zone)?;
    let fields = fields(millis, zone).ok_or(TimeError::Range(millis))?;
    // `%c`, `%x` and the like then give what C's `strftime` does.
    let config = Config::new().custom(PosixCustom::new());
    let text = fields
        .to_string_with_config(&config, pattern)
        .map_err(|error| TimeError::Pattern(printable(&error.to_string())))?;
    call.text(&text)
}

fn fields(millis: i64, zone: TimeZone) -> Option<BrokenDownTime> {
    if let Ok(instant) = Timestamp::from_millisecond(millis) {
        return Some(BrokenDownTime::from(&instant.to_zoned_datetime(zone)));
    }
    // The library's `Timestamp` stops about a day short of the end of 9999, and that day often
    // stands for "never". So we compute such a time as a civil date.
    let offset = zone.to_offset(if millis > 0 { Timestamp::MAX } else { Timestamp::MIN });
    let local = millis.checked_add(i64::from(offset.seconds()) * 1000)?;
    let mut fields =
        BrokenDownTime::from(EPOCH.checked_add(SignedDuration::from_millis(local)).ok()?);
    fields.set_offset(Some(offset));
    Some(fields)
}

fn zone(name: &str) -> Result<TimeZone, TimeError> {
    let zone = (name.len() <= MAX_TEXT_BYTES).then(|| TimeZone::get(name).ok()).flatten();
    zone.filter(|zone| !zone.is_unknown()).ok_or_else(|| TimeError::Zone(quote(name)))
}

fn parse(text: &str) -> Option<i64> {
    let text = Some(text).filter(|text| text.len() <= MAX_TEXT_BYTES)?.trim();
    // A zone in brackets is beyond RFC 3339, and to ignore it would give a wrong time.
    let pieces = Pieces::parse(text).ok().filter(|it| it.time_zone_annotation().is_none())?;
    let civil = pieces.date().to_datetime(pieces.time().unwrap_or(Time::midnight()));
    let offset = pieces.to_numeric_offset().map_or(0, Offset::seconds);
    let local = i64::try_from(civil.duration_since(EPOCH).as_nanos().div_euclid(1_000_000)).ok()?;
    (offset.abs() < 24 * 3600).then(|| local - i64::from(offset) * 1000)
}
