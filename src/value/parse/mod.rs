//! Strict JSON text to values, within the depth limit and an allowance.

mod numbers;
mod objects;
mod strings;
mod templates;

use std::str::FromStr;

use self::templates::{Path, Templates};
use super::allowance::Unlimited;
use super::error::MAX_DEPTH;
use super::nesting::Child;
use super::{Allowance, Array, Json, JsonError, OwnedArray};

impl Json {
    /// The result is not published.
    pub(crate) fn parse<A: Allowance>(text: &str, allowance: &mut A) -> Result<Json, A::Refusal> {
        let mut parser = Parser {
            text,
            at: 0,
            allowance,
            refusal: None,
            reported: 0,
            depth: 0,
            templates: Templates::default(),
        };
        let parsed = parser.value(Path::ROOT).and_then(|json| match parser.peek() {
            Some(_) => parser.fail("trailing characters"),
            None => Some(json),
        });
        parsed.ok_or_else(|| parser.refusal.expect("each failure leaves its cause"))
    }
}

impl FromStr for Json {
    type Err = JsonError;

    fn from_str(text: &str) -> Result<Json, JsonError> {
        Json::parse(text, &mut Unlimited).inspect(Json::publish)
    }
}

/// A method that gives `None` has put the cause in `refusal`, which keeps results small.
struct Parser<'a, A: Allowance> {
    text: &'a str,
    at: usize,
    allowance: &'a mut A,
    refusal: Option<A::Refusal>,
    /// The offset up to which work has been reported to the allowance.
    reported: usize,
    depth: u8,
    templates: Templates<'a>,
}

impl<A: Allowance> Parser<'_, A> {
    #[cold]
    fn fail<T>(&mut self, problem: &str) -> Option<T> {
        let problem = if self.at < self.text.len() { problem } else { "unexpected end" };
        let before = &self.text[..self.text.floor_char_boundary(self.at)];
        let line = 1 + memchr::memchr_iter(b'\n', before.as_bytes()).count();
        let column = 1 + before.rsplit('\n').next().map_or(0, |start| start.chars().count());
        let error = JsonError::Syntax(format!("{problem} at line {line} column {column}"));
        self.refusal = Some(error.into());
        None
    }

    #[inline(always)]
    fn granted(&mut self, answer: Result<(), A::Refusal>) -> Option<()> {
        answer.map_err(|refusal| self.refusal = Some(refusal)).ok()
    }

    #[inline(always)]
    fn charge(&mut self, bytes: usize) -> Option<()> {
        let answer = self.allowance.charge(bytes);
        self.granted(answer)
    }

    #[inline(always)]
    fn report_progress(&mut self) -> Option<()> {
        const WORTH_REPORTING: usize = 4096;
        if self.at - self.reported < WORTH_REPORTING {
            return Some(());
        }
        let answer = self.allowance.work(self.at - self.reported);
        self.reported = self.at;
        self.granted(answer)
    }

    #[inline(always)]
    fn byte(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    /// The next byte that is no white space.
    #[inline(always)]
    fn peek(&mut self) -> Option<u8> {
        loop {
            match self.byte()? {
                b' ' | b'\n' | b'\r' | b'\t' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }

    #[inline(always)]
    fn skip(&mut self, byte: u8) -> bool {
        let is_there = self.byte() == Some(byte) || self.peek() == Some(byte);
        self.at += usize::from(is_there);
        is_there
    }

    #[inline(always)]
    fn value(&mut self, path: Path) -> Option<Json> {
        match self.byte().filter(|byte| *byte > b' ').or_else(|| self.peek()) {
            Some(b'"') => self.string().map(Json::from),
            Some(b'0'..=b'9' | b'-') => self.number(),
            Some(b'{') => self.object(path),
            Some(b'[') => self.array(path),
            Some(b't') => self.word("true", true.into()),
            Some(b'f') => self.word("false", false.into()),
            _ => self.word("null", Json::NULL),
        }
    }

    #[inline(always)]
    fn word(&mut self, word: &str, value: Json) -> Option<Json> {
        if !self.text.as_bytes()[self.at..].starts_with(word.as_bytes()) {
            return self.fail("expected a value");
        }
        self.at += word.len();
        Some(value)
    }

    #[inline(always)]
    fn open(&mut self, bytes: usize) -> Option<()> {
        if self.depth == MAX_DEPTH {
            return self.granted(Err(JsonError::TooDeep.into()));
        }
        (self.at, self.depth) = (self.at + 1, self.depth + 1);
        self.charge(bytes)
    }

    /// After a container's child: whether another follows.
    #[inline(always)]
    fn goes_on(&mut self, closer: u8, problem: &str) -> Option<bool> {
        self.report_progress()?;
        if self.skip(b',') {
            return Some(true);
        }
        if self.skip(closer) { Some(false) } else { self.fail(problem) }
    }

    #[inline(never)]
    fn array(&mut self, path: Path) -> Option<Json> {
        self.open(Array::OVERHEAD)?;
        let (mut array, mut goes_on) = (OwnedArray::default(), !self.skip(b']'));
        while goes_on {
            let item = self.value(path.item())?;
            self.charge(Array::ITEM_BYTES)?;
            array.push(Child(item));
            goes_on = self.goes_on(b']', "expected `,` or `]`")?;
        }
        self.depth -= 1;
        Some(array.into())
    }
}
