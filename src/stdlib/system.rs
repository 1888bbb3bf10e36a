//! The namespaces with a single native: `debug`, `time`, `env` and `crypto`.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::signature::Arity;
use crate::vm::{Call, Native, NativeError, Natives};

pub(super) fn install(natives: &mut Natives) {
    natives.insert("debug.print", Native::raw(Arity::at_least(0), print));
    natives.define("time.now", || {
        SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64)
    });
    natives.define("env.get", |call: &mut Call, name: &str| {
        call.text(&std::env::var_os(name).unwrap_or_default().to_string_lossy())
    });
    natives.define("crypto.uuid", |call: &mut Call| call.text(&uuid(rand::random())));
}

/// One write for the line, so that lines from several threads do not mix.
fn print(call: &mut Call<'_>) -> Result<(), NativeError> {
    let mut line = Vec::with_capacity(64);
    for (position, value) in call.arguments().enumerate() {
        if position > 0 {
            line.push(b' ');
        }
        call.display(value, &mut line)?;
    }
    line.push(b'\n');
    call.write_bytes(&line)
}

/// Sets the version to 4 and the variant to that of RFC 9562.
fn uuid(random: u128) -> String {
    uuid_text(random & !(0xF << 76 | 0b11 << 62) | 4 << 76 | 0b10 << 62)
}

pub(super) fn uuid_text(bits: u128) -> String {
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
