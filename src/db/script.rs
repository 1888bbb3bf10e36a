//! A migration's text, cut into the statements that are to run.

use super::error::{Problem, shown};
use super::sql::{Kind, Sql, Token, Tokens};
use crate::image::migration::Engine;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Statement<'a> {
    pub sql: Sql<'a>,
    pub line: usize,
    /// The rows that follow a `COPY … FROM stdin`, as `pg_dump` writes them.
    pub rows: Option<&'a str>,
}

impl Statement<'_> {
    /// Gives a failure its line: the one that the database points at, or else the first.
    pub fn blame(&self, problem: Problem) -> Problem {
        let offset = problem.refusal().and_then(|refusal| refusal.offset).unwrap_or(0);
        let breaks = match self.sql.engine {
            Engine::Sqlite => self.sql.text.bytes().take(offset).filter(|it| *it == b'\n').count(),
            Engine::Postgres => self.sql.text.chars().take(offset).filter(|it| *it == '\n').count(),
        };
        Problem::AtLine(self.line + breaks, problem.into())
    }
}

#[derive(Debug, Default)]
pub(crate) struct Script<'a> {
    pub statements: Vec<Statement<'a>>,
    /// Whether a comment asks for the statements not to share a transaction.
    pub is_stepwise: bool,
}

/// A comment with which other migration tools mark the up and the down half of one file.
enum Marker {
    Up,
    Down,
    /// Also starts the up half, in dbmate and sql-migrate.
    NoTransaction,
}

impl Marker {
    fn of(line: &str) -> Option<Marker> {
        let comment = line.trim_start().strip_prefix("--")?.to_ascii_lowercase();
        let words: Vec<&str> = comment.split_whitespace().collect();
        // Only options may follow a marker. Otherwise this is prose that happens to start like one.
        let is_option = |word: &&str| word.contains(':') || word.ends_with("transaction");
        let options = words.get(if comment.contains('+') { 2 } else { 1 }..)?;
        options.iter().all(is_option).then_some(())?;
        match words[..] {
            ["migrate:up", "transaction:false", ..]
            | ["+migrate", "up", "notransaction", ..]
            | ["+goose", "no", "transaction", ..] => Some(Marker::NoTransaction),
            ["migrate:up", ..] | ["+goose" | "+migrate", "up", ..] => Some(Marker::Up),
            ["migrate:down", ..] | ["+goose" | "+migrate", "down", ..] => Some(Marker::Down),
            _ => None,
        }
    }

    fn starts_up_half(line: &str) -> bool {
        match Marker::of(line) {
            Some(Marker::NoTransaction) => !line.to_ascii_lowercase().contains("+goose"),
            marker => matches!(marker, Some(Marker::Up)),
        }
    }
}

impl<'a> Script<'a> {
    pub fn parse(text: &'a str, engine: Engine) -> Result<Script<'a>, Problem> {
        // Both engines would take it for the end of the text.
        if let Some(at) = text.find('\0') {
            return Err(Problem::AtLine(1 + line_breaks(&text[..at]), Problem::Nul.into()));
        }
        let mut splitter =
            Splitter { text, engine, tokens: Tokens::new(text, engine), counted: (0, 1) };
        let mut script = Script::default();
        let is_dump = text.lines().take(5).any(|line| line == "-- PostgreSQL database dump");
        while let Some(token) = splitter.tokens.next() {
            let start = splitter.offset() - token.text.len();
            let line = splitter.line_at(start);
            let fail = |problem: Problem| Err(Problem::AtLine(line, problem.into()));
            match (token.kind, token.text) {
                (Kind::Comment, comment) => match Marker::of(comment) {
                    Some(Marker::Down) => drop(splitter.lines_until(Marker::starts_up_half)),
                    Some(Marker::NoTransaction) => script.is_stepwise = true,
                    Some(Marker::Up) | None => {}
                },
                (_, ";") => {}
                (_, "\\") if engine == Engine::Postgres => {
                    let command = splitter.rest_of_line().split_whitespace().next();
                    // `pg_dump` writes these two to disable psql's other commands, so they can be
                    // ignored.
                    if !matches!(command, Some("restrict" | "unrestrict")) {
                        return fail(Problem::PsqlCommand(shown(command.unwrap_or_default())));
                    }
                }
                _ => {
                    let sql = splitter.statement(start);
                    // A dump puts these around its large objects.
                    if is_dump && sql.code().all(|token| token.is_one_of(&["begin", "commit"])) {
                        continue;
                    }
                    if sql.controls_transaction() {
                        return fail(Problem::ScriptSteers);
                    }
                    let rows = sql.copies("from", "stdin").then(|| splitter.copied_rows());
                    script.statements.push(Statement { sql, line, rows });
                }
            }
        }
        Ok(script)
    }
}

struct Splitter<'a> {
    text: &'a str,
    engine: Engine,
    tokens: Tokens<'a>,
    /// An offset and its line, so that no line is counted twice.
    counted: (usize, usize),
}

impl<'a> Splitter<'a> {
    fn offset(&self) -> usize {
        self.text.len() - self.tokens.rest.len()
    }

    fn line_at(&mut self, offset: usize) -> usize {
        let (from, line) = self.counted;
        self.counted = (offset, line + line_breaks(&self.text[from..offset]));
        self.counted.1
    }

    fn rest_of_line(&mut self) -> &'a str {
        let line;
        (line, self.tokens.rest) =
            self.tokens.rest.split_once('\n').unwrap_or((self.tokens.rest, ""));
        line
    }

    /// Passes whole lines, up to the one that `is_end`.
    fn lines_until(&mut self, is_end: fn(&str) -> bool) -> &'a str {
        let lines = self.tokens.rest.split_inclusive('\n').take_while(|line| !is_end(line));
        let passed;
        (passed, self.tokens.rest) = self.tokens.rest.split_at(lines.map(str::len).sum());
        passed
    }

    fn copied_rows(&mut self) -> &'a str {
        self.rest_of_line();
        let rows = self.lines_until(|line| line.trim_end() == "\\.");
        self.rest_of_line();
        rows
    }

    /// Reads from `start` to the semicolon or the marker that ends a statement.
    fn statement(&mut self, start: usize) -> Sql<'a> {
        self.tokens.rest = &self.text[start..];
        let (mut end, mut nesting) = (start, Nesting::default());
        while let Some(token) = self.tokens.next() {
            if token.kind != Kind::Comment {
                if nesting.is_ended_by(token, self.engine) {
                    break;
                }
                end = self.offset();
            } else if matches!(Marker::of(token.text), Some(Marker::Down)) {
                self.tokens.rest = &self.text[end..];
                break;
            }
        }
        let sql = Sql { text: &self.text[start..end], engine: self.engine };
        let sets_strings = sql.code().take(3).any(|token| token.is("standard_conforming_strings"));
        if sets_strings && sql.starts_with(&["set"]) {
            self.tokens.has_old_strings = sql.code().any(|it| it.is_one_of(&["off", "'off'"]));
        }
        sql
    }
}

/// What keeps a semicolon from ending a statement: parentheses, the `BEGIN ATOMIC` body of one of
/// PostgreSQL's functions, or the body of one of SQLite's triggers.
#[derive(Default)]
struct Nesting<'a> {
    parentheses: usize,
    blocks: usize,
    previous: Option<Token<'a>>,
}

impl<'a> Nesting<'a> {
    fn is_ended_by(&mut self, token: Token<'a>, engine: Engine) -> bool {
        let previous = self.previous.replace(token);
        let follows = |words: &[&str]| previous.is_some_and(|it| it.is_one_of(words));
        let (opens, closes) = match engine {
            Engine::Sqlite => (
                token.is("trigger") && follows(&["create", "temp", "temporary"]),
                token.is("end") && follows(&[";"]),
            ),
            Engine::Postgres => (
                token.is("atomic") && follows(&["begin"]),
                token.is("end") && follows(&[";", "atomic"]),
            ),
        };
        self.blocks = (self.blocks + usize::from(opens)).saturating_sub(closes.into());
        self.parentheses =
            (self.parentheses + usize::from(token.is("("))).saturating_sub(token.is(")").into());
        token.is(";") && self.blocks == 0 && self.parentheses == 0
    }
}

fn line_breaks(text: &str) -> usize {
    memchr::memchr_iter(b'\n', text.as_bytes()).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(text: &str, engine: Engine) -> Vec<(usize, &str)> {
        let script = Script::parse(text, engine).unwrap();
        script.statements.iter().map(|it| (it.line, it.rows.unwrap_or(it.sql.text))).collect()
    }

    #[test]
    fn a_semicolon_in_a_body_ends_nothing() {
        let trigger =
            "CREATE TRIGGER t AFTER DELETE ON a BEGIN SELECT CASE 1 WHEN 1 THEN 2 END; END";
        assert_eq!(split(&format!("{trigger};\n;b"), Engine::Sqlite), [(1, trigger), (2, "b")]);
        for first in [
            "CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; END",
            "CREATE RULE r AS ON INSERT TO a DO (NOTIFY a; NOTIFY b)",
            "DO $$ BEGIN COMMIT; END $$",
        ] {
            assert_eq!(split(&format!("{first}; b"), Engine::Postgres), [(1, first), (1, "b")]);
        }
        assert_eq!(split("SELECT E'a'\n 'b\\'; c'; d", Engine::Postgres)[1], (2, "d"));
    }

    #[test]
    fn only_the_up_half_is_kept() {
        for text in [
            "-- migrate:up\nup\n-- migrate:down\ndown 'unclosed",
            "-- +goose Up\nup;\n--+goose DOWN\n-- +goose NO TRANSACTION\ndown;",
            "-- +migrate Up\nup;\n-- +migrate Down notransaction\ndown;",
        ] {
            assert_eq!(split(text, Engine::Sqlite), [(2, "up")]);
        }
        assert_eq!(split("-- +goose Down\ndown;\n-- +goose Up\nup", Engine::Sqlite), [(4, "up")]);
        assert_eq!(split("a;\n-- migrate:down is not written yet\nb", Engine::Sqlite).len(), 2);
        let quoted = "SELECT '\n-- migrate:down\n'";
        assert_eq!(split(quoted, Engine::Postgres), [(1, quoted)]);
    }

    #[test]
    fn a_dump_has_commands_and_rows() {
        let dump = "\\restrict a'b\nCOPY t (a) FROM stdin;\n';\n\\N\n\\.\nlast;\n\\unrestrict a'b";
        assert_eq!(split(dump, Engine::Postgres), [(2, "';\n\\N\n"), (6, "last")]);
        let error = Script::parse("a;\n\\connect b", Engine::Postgres).unwrap_err().to_string();
        assert!(error.starts_with("line 2: `\\connect`"), "{error}");
    }
}
