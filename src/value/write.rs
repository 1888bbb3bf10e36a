//! Values to their display form, within an allowance.
//!
//! JSON whose children are shared can be vastly larger as text than in memory, so the text is
//! charged while it grows.

use std::fmt::Write;

use super::allowance::pieces;
use super::escapes::{is_special, plain_length};
use super::{Allowance, Json, Node, Str, TextBuilder, Value, hex};

/// How far the text may get ahead of what was charged.
const UNCHARGED_BYTES: usize = 1024;

pub(crate) struct Writer {
    out: TextBuilder,
    charged: usize,
}

impl Writer {
    pub fn new() -> Writer {
        Writer { out: TextBuilder::with_capacity(64), charged: 0 }
    }

    /// Charges what is still due, and gives the text, which is not published.
    pub fn finish<A: Allowance>(self, allowance: &mut A) -> Result<Str, A::Refusal> {
        allowance.charge(Str::cost(self.out.len()).saturating_sub(self.charged))?;
        Ok(self.out.finish())
    }

    /// As [`Writer::finish`], for text that no value will hold, so that only its bytes count.
    pub fn finish_transient<A: Allowance>(self, allowance: &mut A) -> Result<Str, A::Refusal> {
        allowance.charge(self.out.len() - self.charged)?;
        Ok(self.out.finish())
    }

    /// The text so far, without charging for it. After a refusal it is incomplete.
    pub(super) fn abandon(self) -> Str {
        self.out.finish()
    }

    /// Writes without charging, so the text must be short or be followed by [`Writer::settle`].
    #[inline(always)]
    pub fn push(&mut self, text: &str) {
        self.out.push(text);
    }

    /// Charges what was written since the last time, once that is worth a call.
    #[inline(always)]
    pub fn settle<A: Allowance>(&mut self, allowance: &mut A) -> Result<(), A::Refusal> {
        let due = self.out.len() - self.charged;
        if due > UNCHARGED_BYTES {
            allowance.charge(due)?;
            allowance.work(due)?;
            self.charged += due;
        }
        Ok(())
    }

    /// Writes what `convert` makes of each piece of a text.
    #[inline]
    pub fn convert<A: Allowance>(
        &mut self,
        text: &str,
        allowance: &mut A,
        mut convert: impl FnMut(&mut Writer, &str),
    ) -> Result<(), A::Refusal> {
        pieces(text).try_for_each(|piece| {
            convert(self, piece);
            self.settle(allowance)
        })
    }

    #[inline]
    pub fn text<A: Allowance>(&mut self, text: &str, allowance: &mut A) -> Result<(), A::Refusal> {
        self.convert(text, allowance, Writer::push)
    }

    pub fn value<A: Allowance>(
        &mut self,
        value: &Value,
        allowance: &mut A,
    ) -> Result<(), A::Refusal> {
        match value {
            Value::Int(int) => self.out.push_text(&Str::from_int(*int)),
            Value::Float(float) => drop(write!(self.out, "{float}")),
            Value::Str(text) => self.text(text, allowance)?,
            Value::Json(json) => self.json(json, allowance)?,
            Value::Bytes(bytes) => bytes.chunks(UNCHARGED_BYTES).try_for_each(|chunk| {
                self.push(&hex(chunk));
                self.settle(allowance)
            })?,
        }
        Ok(())
    }

    #[inline(always)]
    pub fn json<A: Allowance>(&mut self, json: &Json, allowance: &mut A) -> Result<(), A::Refusal> {
        match json.node() {
            Node::Null => self.push("null"),
            Node::Bool(true) => self.push("true"),
            Node::Bool(false) => self.push("false"),
            Node::Int(int) => self.out.push_text(&Str::from_int(int)),
            Node::Large(int) => self.push(itoa::Buffer::new().format(int)),
            Node::Float(float) => self.push(zmij::Buffer::new().format_finite(float)),
            Node::Str(text) => self.string(["\"", "\""], text, allowance)?,
            Node::Array(array) => self.array(array.items(), allowance)?,
            Node::Object(object) => self.object(object, allowance)?,
        }
        Ok(())
    }

    #[inline(never)]
    fn array<A: Allowance>(&mut self, items: &[Json], allowance: &mut A) -> Result<(), A::Refusal> {
        self.push("[");
        for (index, item) in items.iter().enumerate() {
            if index > 0 {
                self.push(",");
            }
            self.json(item, allowance)?;
            self.settle(allowance)?;
        }
        self.push("]");
        Ok(())
    }

    #[inline(never)]
    fn object<A: Allowance>(
        &mut self,
        object: &super::Object,
        allowance: &mut A,
    ) -> Result<(), A::Refusal> {
        self.push("{");
        let start = self.out.len();
        object.try_for_each(allowance, |allowance, key, value| {
            match self.out.len() > start {
                true => self.string([",\"", "\":"], key, allowance)?,
                false => self.string(["\"", "\":"], key, allowance)?,
            }
            self.json(value, allowance)?;
            self.settle(allowance)
        })?;
        self.push("}");
        Ok(())
    }

    /// Writes a string between its quotes, and whatever goes with them.
    #[inline(always)]
    fn string<A: Allowance>(
        &mut self,
        [before, after]: [&'static str; 2],
        text: &Str,
        allowance: &mut A,
    ) -> Result<(), A::Refusal> {
        if is_short_and_plain(text) {
            self.out.push_between(before, text, after);
        } else {
            self.push(before);
            self.convert(text, allowance, Writer::escape)?;
            self.push(after);
        }
        Ok(())
    }

    #[inline(never)]
    fn escape(&mut self, mut text: &str) {
        loop {
            let (plain, rest) = text.split_at(plain_length(text.as_bytes()));
            self.push(plain);
            match rest.bytes().next() {
                None => return,
                Some(b'"') => self.push("\\\""),
                Some(b'\\') => self.push("\\\\"),
                Some(b'\n') => self.push("\\n"),
                Some(b'\r') => self.push("\\r"),
                Some(b'\t') => self.push("\\t"),
                Some(0x8) => self.push("\\b"),
                Some(0xC) => self.push("\\f"),
                Some(control) => drop(write!(self.out, "\\u{control:04x}")),
            }
            text = &rest[1..];
        }
    }
}

/// Whether the text is short and needs no escapes. All sixteen bytes of the value are tested, which
/// compiles to a few vector instructions. The kind byte and the padding look like control
/// characters, so the text is plain exactly if the count of plain bytes equals its length.
#[inline(always)]
fn is_short_and_plain(text: &Str) -> bool {
    let plain: u8 = text.0.bytes().iter().map(|byte| u8::from(!is_special(byte))).sum();
    text.0.short_length() == Some(plain.into())
}
