//! What can be wrong with a page, besides the form of its instructions.

use crate::diagnostic::did_you_mean;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum PageError {
    #[error("this `<%` has no `%>`")]
    OpenTag,
    #[error("unknown command `{name}`")]
    UnknownCommand { name: String, nearest: Option<&'static str> },
    #[error("`{0}` is a command, and belongs in `section .render`")]
    OutsideRender(&'static str),
    #[error("`{command}` takes {wanted}, found {found}")]
    MissingArguments { command: &'static str, wanted: String, found: usize, form: String },
    #[error("this `{0}` has no `end`")]
    OpenBlock(&'static str),
    #[error("this `end` closes nothing")]
    StrayEnd,
    #[error(transparent)]
    Warning(PageWarning),
}

/// Something in a page that compiles, but is probably a mistake.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum PageWarning {
    #[error("`{command}` belongs {home}")]
    WrongBlock { command: &'static str, home: String },
    #[error("`{command}` takes {wanted}, so this one is not shown")]
    ExtraArgument { command: &'static str, wanted: String, form: String },
    #[error("this `end` closes `{0}`")]
    EndsAnother(&'static str),
    #[error("this URL would run a script, so it is replaced by one that leads nowhere")]
    ScriptUrl,
    #[error("HTML has no form inside a form, so a browser ends the outer one with this one")]
    NestedForm,
    #[error("a browser sends a form with GET or POST only, so this one is sent with POST")]
    FormMethod,
    #[error("`{word}` is taken as {taken_as} here")]
    RegisterOrText { word: String, taken_as: &'static str, register: String },
    #[error("this `;` starts a comment, so the rest of the word is not shown")]
    CommentInWord,
}

impl PageError {
    pub fn hint(&self) -> Option<String> {
        match self {
            PageError::UnknownCommand { nearest, .. } => nearest.map(did_you_mean),
            PageError::MissingArguments { form, .. }
            | PageError::Warning(PageWarning::ExtraArgument { form, .. }) => {
                Some(format!("write `{form}`"))
            }
            PageError::Warning(PageWarning::RegisterOrText { word, register, .. }) => {
                Some(format!("write `{register}` for the register, or \"{word}\" for the text"))
            }
            PageError::Warning(PageWarning::CommentInWord) => {
                Some("put the text in quotes, or a space before the comment".into())
            }
            _ => None,
        }
    }
}
