//! JSON strings.

use super::Parser;
use crate::value::escapes::plain_length;
use crate::value::packed::SHORT_TEXT_BYTES;
use crate::value::{Allowance, Str, TextBuilder};

impl<'a, A: Allowance> Parser<'a, A> {
    /// Passes the bytes of a string that stand for themselves.
    #[inline(always)]
    fn plain_run(&mut self) -> &'a str {
        let start = self.at;
        self.at += plain_length(&self.text.as_bytes()[start..]);
        &self.text[start..self.at]
    }

    #[inline(always)]
    pub(super) fn string(&mut self) -> Option<Str> {
        self.at += 1;
        let run = self.plain_run();
        if self.byte() != Some(b'"') {
            return self.escaped_string(run);
        }
        self.at += 1;
        if run.len() > SHORT_TEXT_BYTES {
            self.charge(Str::cost(run.len()))?;
        }
        Some(Str::local(run))
    }

    #[inline(never)]
    fn escaped_string(&mut self, start: &str) -> Option<Str> {
        self.charge(Str::OVERHEAD + start.len())?;
        let mut text = TextBuilder::with_capacity(start.len() + 32);
        text.push(start);
        while self.byte() == Some(b'\\') {
            let (escaped, run) = (self.escape()?, self.plain_run());
            self.charge(escaped.len_utf8() + run.len())?;
            self.report_progress()?;
            text.push(escaped.encode_utf8(&mut [0; 4]));
            text.push(run);
        }
        if self.byte() != Some(b'"') {
            return self.fail("a control character in a string must be escaped");
        }
        self.at += 1;
        Some(text.finish())
    }

    fn escape(&mut self) -> Option<char> {
        self.at += 1;
        let escaped = match self.byte() {
            Some(byte @ (b'"' | b'\\' | b'/')) => char::from(byte),
            Some(b'b') => '\u{8}',
            Some(b'f') => '\u{C}',
            Some(b'n') => '\n',
            Some(b'r') => '\r',
            Some(b't') => '\t',
            Some(b'u') => return self.unicode_escape(),
            _ => return self.fail("invalid escape"),
        };
        self.at += 1;
        Some(escaped)
    }

    /// A character beyond U+FFFF is two escapes, as in UTF-16.
    fn unicode_escape(&mut self) -> Option<char> {
        let first = self.code_unit()?;
        let is_pair = (0xD800..0xDC00).contains(&first) && self.text[self.at..].starts_with("\\u");
        self.at += usize::from(is_pair);
        let second = if is_pair { Some(self.code_unit()?) } else { None };
        let decoded = char::decode_utf16([first].into_iter().chain(second)).next();
        decoded.and_then(Result::ok).or_else(|| self.fail("lone surrogate in an escape"))
    }

    /// A `u` and four hexadecimal digits.
    fn code_unit(&mut self) -> Option<u16> {
        let mut unit = 0;
        for _ in 0..4 {
            self.at += 1;
            let digit = self.byte().and_then(|byte| char::from(byte).to_digit(16));
            unit = unit << 4 | digit.or_else(|| self.fail("invalid escape"))? as u16;
        }
        self.at += 1;
        Some(unit)
    }
}
