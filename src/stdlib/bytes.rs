//! `bytes.*`

use base64::Engine;
use base64::alphabet;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};

use crate::isa::signature::Effect::Pure;
use crate::value::types::{BYTES, INT, STR};
use crate::value::{Allowance, Bytes, BytesBuilder, Str, Value, Writer, pieces};
use crate::vm::{Call, NativeError, Natives};

/// How many bytes are handled between two looks at the clock. It is a multiple of 3 and of 4, so
/// that no chunk splits a base64 group.
pub(super) const CHUNK_BYTES: usize = 12 << 10;

#[derive(Debug, thiserror::Error)]
enum DecodeError {
    #[error("the bytes are not UTF-8, from offset {0}")]
    Utf8(usize),
    #[error("expected pairs of hexadecimal digits")]
    Hex,
    #[error("the text is not base64")]
    Base64,
}

pub(super) fn install(natives: &mut Natives) {
    natives.define(
        "bytes.from_str",
        Pure.of(&[STR], BYTES, "A string's UTF-8."),
        |call: &mut Call, text: &str| call.bytes(&[text.as_bytes()]),
    );
    natives.define(
        "bytes.to_str",
        Pure.of(&[BYTES], STR, "The text, if the bytes are UTF-8."),
        |call: &mut Call, bytes: &[u8]| {
            call.text(str::from_utf8(bytes).map_err(|it| DecodeError::Utf8(it.valid_up_to()))?)
        },
    );
    natives.define(
        "bytes.len",
        Pure.of(&[BYTES], INT, "The number of bytes."),
        |bytes: &[u8]| bytes.len() as i64,
    );
    natives.define(
        "bytes.at",
        Pure.of(&[BYTES, INT], INT, "The byte at an index, or -1."),
        |bytes: &[u8], index: i64| {
            let byte = usize::try_from(index).ok().and_then(|index| bytes.get(index));
            byte.map_or(-1, |byte| i64::from(*byte))
        },
    );
    natives.define(
        "bytes.slice",
        Pure.of(&[BYTES, INT, INT], BYTES, "The bytes from one index up to the other."),
        |call: &mut Call, bytes: &[u8], from: i64, to: i64| {
            call.bytes(&[super::slice::slice(bytes, from, to)])
        },
    );
    natives.define(
        "bytes.concat",
        Pure.of(&[BYTES, BYTES], BYTES, "The two joined."),
        |call: &mut Call, front: &[u8], back: &[u8]| call.bytes(&[front, back]),
    );
    install_encodings(natives);
}

fn install_encodings(natives: &mut Natives) {
    natives.define(
        "bytes.to_hex",
        Pure.of(&[BYTES], STR, "Two lower-case digits for each byte."),
        |call: &mut Call, _: &[u8]| call.argument::<&Value>(0).and_then(|it| call.display_text(it)),
    );
    natives.define(
        "bytes.from_hex",
        Pure.of(&[STR], BYTES, "The bytes that pairs of hexadecimal digits stand for."),
        decode_hex,
    );
    natives.define(
        "bytes.to_base64",
        Pure.of(&[BYTES], STR, "Base64, with padding."),
        |call: &mut Call, bytes: &[u8]| encode_base64(call, bytes, &STANDARD),
    );
    natives.define(
        "bytes.to_base64url",
        Pure.of(&[BYTES], STR, "Base64 for a URL, without padding."),
        |call: &mut Call, bytes: &[u8]| encode_base64(call, bytes, &URL_SAFE_NO_PAD),
    );
    natives.define(
        "bytes.from_base64",
        Pure.of(&[STR], BYTES, "The bytes that base64 in either form stands for."),
        |call: &mut Call, text: &str| {
            call.charge(Bytes::cost(text.len() / 4 * 3 + 2))?;
            decode_base64(call, text)
        },
    );
}

/// White space is skipped.
pub(super) fn decode_hex(call: &mut Call<'_>, text: &str) -> Result<Bytes, NativeError> {
    call.charge(Bytes::cost(text.len() / 2))?;
    let (mut bytes, mut high) = (BytesBuilder::with_capacity(text.len() / 2), None);
    for piece in pieces(text) {
        call.work(piece.len())?;
        for digit in piece.chars().filter(|c| !c.is_ascii_whitespace()) {
            let digit = digit.to_digit(16).ok_or(DecodeError::Hex)? as u8;
            match high.take() {
                Some(high) => bytes.push(&[high << 4 | digit]),
                None => high = Some(digit),
            }
        }
    }
    high.map_or(Ok(bytes.finish()), |_| Err(DecodeError::Hex.into()))
}

pub(super) fn encode_base64(
    call: &mut Call<'_>,
    bytes: &[u8],
    form: &impl Engine,
) -> Result<Str, NativeError> {
    let mut text = Writer::new();
    bytes.chunks(CHUNK_BYTES).try_for_each(|chunk| text.text(&form.encode(chunk), call))?;
    text.finish(call)
}

/// White space is skipped, since `base64` and mail break their lines.
fn decode_base64(call: &mut Call<'_>, text: &str) -> Result<Bytes, NativeError> {
    const EITHER_PADDING: GeneralPurpose = GeneralPurpose::new(
        &alphabet::STANDARD,
        GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
    );
    let (mut bytes, mut pending) =
        (BytesBuilder::with_capacity(text.len() / 4 * 3 + 2), Vec::new());
    for chunk in text.as_bytes().chunks(CHUNK_BYTES) {
        call.work(chunk.len())?;
        let digits = chunk.iter().filter(|byte| !byte.is_ascii_whitespace());
        pending.extend(digits.map(|digit| match digit {
            b'-' => b'+',
            b'_' => b'/',
            other => *other,
        }));
        // The last group is held back, since only the final group of the text may be short or
        // padded.
        let whole = pending.len().saturating_sub(1) / 4 * 4;
        if pending[..whole].contains(&b'=') {
            return Err(DecodeError::Base64.into());
        }
        bytes.push(&EITHER_PADDING.decode(&pending[..whole]).map_err(|_| DecodeError::Base64)?);
        pending.drain(..whole);
    }
    bytes.push(&EITHER_PADDING.decode(pending).map_err(|_| DecodeError::Base64)?);
    Ok(bytes.finish())
}
