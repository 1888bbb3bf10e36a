//! What each word of a file is, read from its statements alone, so that half-typed text works too.

use hashbrown::HashSet;

use super::document::Document;
use crate::isa::{JsonLiteral, Op, Operand, Register};
use crate::syntax::ast::Section;
use crate::syntax::page::Kind;
use crate::syntax::statements::{Context, KEYWORDS, Statement};
use crate::web::controls::Control;
use crate::web::route::Method;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Keyword,
    Instruction,
    Command,
    Native,
    Register,
    /// A global label of code, or a use of any global label.
    Label,
    /// Where a data label is defined.
    Cell,
    LocalLabel,
    Local,
    Number,
    Text,
    /// What follows `use`.
    Path,
    Comment,
}

#[derive(Clone, Copy)]
pub(super) struct Word<'a> {
    pub text: &'a str,
    pub role: Role,
    pub is_definition: bool,
    /// The global label that it stands under, or `""`.
    pub scope: &'a str,
}

/// Which operand of a statement names a native.
pub(super) fn native_position(statement: &Statement<'_>) -> Option<usize> {
    let (_, op) = Op::spellings().find(|(mnemonic, _)| statement.is(mnemonic))?;
    op.operands().iter().position(|operand| *operand == Operand::Site)
}

/// Follows the labels and the frames through a file.
#[derive(Default)]
struct Reader<'a> {
    words: Vec<Word<'a>>,
    scope: &'a str,
    locals: HashSet<(&'a str, &'a str)>,
    cells: HashSet<&'a str>,
}

/// In the order of the text.
pub(super) fn words(document: &Document) -> Vec<Word<'_>> {
    let mut statements: Vec<Statement<'_>> = document.statements().collect();
    let is_page = Kind::of(document.name()) == Some(Kind::Controls);
    if is_page {
        // Scopes must match the compiler's, which places `.render` just before the first helper.
        // See `syntax/page/sections.rs`.
        let called: HashSet<&str> = statements
            .iter()
            .filter(|it| it.is("call"))
            .filter_map(|it| it.tokens.first().copied())
            .collect();
        let is_helper = |it: &Statement<'_>| {
            it.label.is_some_and(|label| !label.starts_with('.') && called.contains(label))
        };
        let helpers = statements.iter().find(|it| is_helper(it)).map_or(u32::MAX, |it| it.line);
        statements.sort_by_key(|it| match it.context {
            Context::Section(Section::Text) => {
                if it.line < helpers {
                    1
                } else {
                    3
                }
            }
            Context::Render => 2,
            Context::Section(_) | Context::Shown => 0,
        });
    }
    let mut reader = Reader::default();
    statements.iter().for_each(|statement| reader.read(statement, is_page));
    reader.words.sort_by_key(|word| word.text.as_ptr());
    reader.words
}

impl<'a> Reader<'a> {
    fn add(&mut self, text: &'a str, role: Role, is_definition: bool) {
        self.words.push(Word { text, role, is_definition, scope: self.scope });
    }

    fn read(&mut self, statement: &Statement<'a>, is_page: bool) {
        let (mut label, mut head, mut tokens) =
            (statement.label, statement.head, &statement.tokens[..]);
        if statement.names_cell(is_page) {
            (label, head) = (head, tokens.split_off_first().copied());
        }
        match label {
            Some(label) if statement.is_among_cells() => {
                self.cells.insert(label);
                self.add(label, Role::Cell, true);
            }
            Some(label) if label.starts_with('.') => self.add(label, Role::LocalLabel, true),
            Some(label) => {
                self.scope = label;
                self.add(label, Role::Label, true);
            }
            None => {}
        }
        let role = head.and_then(|head| head_role(head, statement));
        head.zip(role).inspect(|(head, role)| self.add(head, *role, false));
        let (native, mut position) = (native_position(statement), 0);
        for token in tokens.iter().copied() {
            position += usize::from(token == ",");
            let is_new = statement.is("enter") && self.locals.insert((self.scope, token));
            match self.operand_role(token, statement, role) {
                Some(Role::Label | Role::Local | Role::Keyword) if native == Some(position) => {
                    self.add(token, Role::Native, false)
                }
                Some(role) => self.add(token, role, is_new && role == Role::Local),
                None => {}
            }
        }
        statement.comment.inspect(|comment| self.add(comment, Role::Comment, false));
    }

    fn operand_role(
        &self,
        token: &'a str,
        statement: &Statement<'a>,
        head: Option<Role>,
    ) -> Option<Role> {
        // A label and a local may have one name. A jump or a call then means the label.
        let wants_label = statement.tokens.first().is_some_and(|first| std::ptr::eq(*first, token))
            && ["call", "jmp"].iter().any(|it| statement.is(it));
        let follows_arrow = statement.tokens.ends_with(&["->", token]);
        Some(match token {
            _ if token.starts_with('"') && (statement.is("use") || statement.is("@use")) => {
                Role::Path
            }
            _ if token.starts_with('"') => Role::Text,
            _ if token.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit()) => {
                Role::Number
            }
            "," | "[" | "]" | "->" => return None,
            _ if Register::from_name(token).is_some() => Role::Register,
            _ if head == Some(Role::Command) => {
                if self.cells.contains(token) {
                    Role::Label
                } else {
                    Role::Text
                }
            }
            _ if !crate::syntax::name::is_valid(token) => return None,
            _ if head == Some(Role::Keyword) && !follows_arrow => Role::Keyword,
            _ if token.starts_with('.') => Role::LocalLabel,
            _ if !(wants_label || follows_arrow) && self.locals.contains(&(self.scope, token)) => {
                Role::Local
            }
            _ if JsonLiteral::from_name(token).is_some() => Role::Keyword,
            _ => Role::Label,
        })
    }
}

fn head_role(head: &str, statement: &Statement<'_>) -> Option<Role> {
    let is = |word: &str| word.eq_ignore_ascii_case(head);
    if Op::spellings().any(|(mnemonic, _)| is(mnemonic)) {
        Some(Role::Instruction)
    } else if statement.context == Context::Render && Control::spelled(head).next().is_some() {
        Some(Role::Command)
    } else {
        (KEYWORDS.into_iter().any(is) || is("db") || Method::from_name(head).is_some())
            .then_some(Role::Keyword)
    }
}
