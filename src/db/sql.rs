//! SQL as tokens. That is as far as we read it: enough to tell code from strings and comments.

use crate::image::migration::Engine;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A keyword, a name or a number.
    Word,
    /// A string, or a name in quotes.
    Quoted,
    /// Such as `$1`.
    Parameter,
    Comment,
    Symbol,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
}

impl Token<'_> {
    /// Whether it is this symbol, or this keyword in any letter case.
    pub fn is(&self, text: &str) -> bool {
        self.text.eq_ignore_ascii_case(text)
    }

    pub fn is_one_of(&self, texts: &[&str]) -> bool {
        texts.iter().any(|text| self.is(text))
    }
}

#[derive(Clone)]
pub(super) struct Tokens<'a> {
    pub rest: &'a str,
    engine: Engine,
    /// Whether a backslash escapes in every string: `standard_conforming_strings` is off.
    pub has_old_strings: bool,
}

impl<'a> Tokens<'a> {
    pub fn new(sql: &'a str, engine: Engine) -> Tokens<'a> {
        Tokens { rest: sql, engine, has_old_strings: false }
    }

    /// The kind and length of the next token. An unclosed string or comment takes the rest of the
    /// text, and the database reports the error.
    fn measure(&self) -> Option<(Kind, usize)> {
        let (text, is_postgres) = (self.rest, self.engine == Engine::Postgres);
        let past = |from: usize, end: &str| {
            text[from..].find(end).map_or(text.len(), |at| from + at + end.len())
        };
        let run = |from: usize, belongs: fn(u8) -> bool| {
            from + text.as_bytes()[from..].iter().take_while(|byte| belongs(**byte)).count()
        };
        Some(match text.as_bytes() {
            [] => return None,
            [b'-', b'-', ..] => (Kind::Comment, text.find('\n').unwrap_or(text.len())),
            [b'/', b'*', ..] if is_postgres => (Kind::Comment, nested_comment(text.as_bytes())),
            [b'/', b'*', ..] => (Kind::Comment, past(2, "*/")),
            [b'\'', ..] => (Kind::Quoted, quoted(text.as_bytes(), self.has_old_strings)),
            [b'e' | b'E', b'\'', ..] if is_postgres => {
                (Kind::Quoted, 1 + quoted(&text.as_bytes()[1..], true))
            }
            [b'"', ..] => (Kind::Quoted, quoted(text.as_bytes(), false)),
            [b'`', ..] if !is_postgres => (Kind::Quoted, quoted(text.as_bytes(), false)),
            [b'[', ..] if !is_postgres => (Kind::Quoted, past(1, "]")),
            [b'$', b'0'..=b'9', ..] => (Kind::Parameter, run(1, |byte| byte.is_ascii_digit())),
            [b'$', ..] if is_postgres && text[run(1, starts_word)..].starts_with('$') => {
                let tag = &text[..=run(1, starts_word)];
                (Kind::Quoted, past(tag.len(), tag))
            }
            [first, ..] if starts_word(*first) => {
                (Kind::Word, run(0, |byte| starts_word(byte) || byte == b'$'))
            }
            _ => (Kind::Symbol, 1),
        })
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        self.rest = self.rest.trim_ascii_start();
        let (kind, length) = self.measure()?;
        let text;
        (text, self.rest) = self.rest.split_at(length);
        Some(Token { kind, text })
    }
}

fn starts_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

/// The length of a quoted token, whose first byte is the quote. A quote inside is written twice.
fn quoted(text: &[u8], has_backslashes: bool) -> usize {
    let mut at = 1;
    while let Some(&byte) = text.get(at) {
        if byte == text[0] && text.get(at + 1) != Some(&byte) {
            // PostgreSQL joins two strings that have only a line break and space between them, and
            // backslashes still escape in the second.
            let gap = text[at + 1..].iter().take_while(|it| it.is_ascii_whitespace()).count();
            let (space, next) = text[at + 1..].split_at(gap);
            if !(has_backslashes && space.contains(&b'\n') && next.starts_with(b"'")) {
                return at + 1;
            }
            at += gap;
        }
        at += if byte == text[0] || has_backslashes && byte == b'\\' { 2 } else { 1 };
    }
    text.len()
}

fn nested_comment(text: &[u8]) -> usize {
    let (mut at, mut depth) = (2, 1);
    while depth > 0 {
        (at, depth) = match text[at..] {
            [] => break,
            [b'/', b'*', ..] => (at + 2, depth + 1),
            [b'*', b'/', ..] => (at + 2, depth - 1),
            _ => (at + 1, depth),
        };
    }
    at
}

/// The text of one statement.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sql<'a> {
    pub text: &'a str,
    pub engine: Engine,
}

impl<'a> Sql<'a> {
    /// The tokens, without comments and semicolons.
    pub fn code(self) -> impl Iterator<Item = Token<'a>> + Clone {
        Tokens::new(self.text, self.engine).filter(|it| it.kind != Kind::Comment && !it.is(";"))
    }

    pub fn starts_with(self, keywords: &[&str]) -> bool {
        self.code().next().is_some_and(|token| token.is_one_of(keywords))
    }

    /// Whether it would open or close a transaction.
    pub fn controls_transaction(self) -> bool {
        let mut code = self.code();
        match code.next() {
            Some(first) if first.is("rollback") => !code.take(2).any(|token| token.is("to")),
            Some(first) if first.is("prepare") => {
                code.next().is_some_and(|it| it.is("transaction"))
            }
            first => {
                first.is_some_and(|it| it.is_one_of(&["begin", "start", "commit", "end", "abort"]))
            }
        }
    }

    /// Whether this is a `COPY` with these two words in a row, such as `FROM stdin`.
    pub fn copies(self, direction: &str, end: &str) -> bool {
        let mut pairs = self.code().zip(self.code().skip(1));
        self.starts_with(&["copy"])
            && pairs.any(|(first, second)| first.is(direction) && second.is(end))
    }

    /// The highest `n` of any `$n`.
    pub fn parameter_count(self) -> usize {
        let parameters = self.code().filter(|token| token.kind == Kind::Parameter);
        parameters.filter_map(|token| token.text[1..].parse().ok()).max().unwrap_or(0)
    }

    /// Whether it only reads, as far as its text can tell. Any function that we do not know might
    /// write, or take a lock.
    pub fn only_reads(self) -> bool {
        const BEFORE_PARENTHESES: &str = "abs all and any array array_agg as avg between bool_and \
            bool_or by case cast ceil char_length coalesce concat count date_trunc dense_rank \
            distinct else except exists extract filter floor from greatest having ilike in \
            intersect join json_agg json_build_object jsonb_agg jsonb_build_object lateral least \
            length like limit lower materialized max min not now nullif numeric offset on or over \
            rank round row row_number select string_agg substr substring sum then to_char to_json \
            to_jsonb trim union unnest upper using values varchar when where";
        let mut previous: Option<Token<'_>> = None;
        let is_harmless = |token: Token<'a>| match previous.replace(token) {
            Some(callee) if token.is("(") && matches!(callee.kind, Kind::Word | Kind::Quoted) => {
                BEFORE_PARENTHESES.split(' ').any(|known| callee.is(known))
            }
            _ => !token.is_one_of(&["insert", "update", "delete", "merge", "into", "share"]),
        };
        self.starts_with(&["select", "with", "values", "table"]) && self.code().all(is_harmless)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn postgres(text: &str) -> Sql<'_> {
        Sql { text, engine: Engine::Postgres }
    }

    #[test]
    fn strings_and_comments_hide_what_is_in_them() {
        let sql = r#"a /* /* ; */ */ 'b''\' E'\';' "c""" $t$ $$ $t$ d$e $12 é-- f"#;
        let texts: Vec<_> = postgres(sql).code().map(|token| token.text).collect();
        assert_eq!(texts, ["a", r"'b''\'", r"E'\';'", r#""c""""#, "$t$ $$ $t$", "d$e", "$12", "é"]);
        let sqlite = Sql { text: "/* /* */ [a;] `b` 'é", engine: Engine::Sqlite };
        assert_eq!(sqlite.code().map(|it| it.text).collect::<Vec<_>>(), ["[a;]", "`b`", "'é"]);
    }

    #[test]
    fn only_what_surely_writes_nothing_only_reads() {
        for sql in ["SELECT count(*) FROM t WHERE a IN ($1)", "WITH a AS (SELECT 'update') TABLE a"]
        {
            assert!(postgres(sql).only_reads(), "{sql}");
        }
        for sql in [
            "SELECT nextval('s')",
            "SELECT \"count\" /**/ (1)",
            "SELECT * FROM t FOR KEY SHARE",
            "WITH a AS (DELETE FROM t RETURNING *) SELECT * FROM a",
            "CALL p",
        ] {
            assert!(!postgres(sql).only_reads(), "{sql}");
        }
    }
}
