//! What every build has of `debug`, `time`, `env` and `crypto`.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::isa::signature::Effect::Impure;
use crate::value::Writer;
use crate::value::types::{ANY, INT, NONE, STR};
use crate::vm::{Call, NativeError, Natives};

pub(super) fn install(natives: &mut Natives) {
    natives.define_raw(
        "debug.print",
        Impure.of(&[ANY], NONE, "Writes the values' display forms as one line.").variadic(),
        print,
    );
    natives.define(
        "time.now",
        Impure.of(&[], INT, "Milliseconds since the Unix epoch."),
        now_millis,
    );
    natives.define(
        "env.get",
        Impure.of(&[STR], STR, "An environment variable, or \"\"."),
        |call: &mut Call, name: &str| {
            call.text(&std::env::var_os(name).unwrap_or_default().to_string_lossy())
        },
    );
    natives.define(
        "crypto.uuid",
        Impure.of(&[], STR, "A random version 4 UUID."),
        |call: &mut Call| call.text(&uuid(rand::random())),
    );
}

pub(super) fn now_millis() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64)
}

/// One write for the line, so that lines from several threads do not mix.
fn print(call: &mut Call<'_>) -> Result<(), NativeError> {
    let mut line = Writer::new();
    for (position, value) in call.values().enumerate() {
        if position > 0 {
            line.push(" ");
        }
        line.value(value, call)?;
    }
    line.push("\n");
    let line = line.finish_transient(call)?;
    call.write(&line)
}

/// Sets the version to 4 and the variant to that of RFC 9562.
fn uuid(random: u128) -> String {
    let bits = random & !(0xF << 76 | 0b11 << 62) | 4 << 76 | 0b10 << 62;
    let hex = format!("{bits:032x}");
    [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_uuid_has_its_version_and_variant() {
        assert_eq!(super::uuid(0), "00000000-0000-4000-8000-000000000000");
        assert_eq!(super::uuid(u128::MAX), "ffffffff-ffff-4fff-bfff-ffffffffffff");
    }
}
