//! What can be wrong with a page, besides the form of its instructions.

use crate::diagnostic::did_you_mean;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum PageError {
    #[error("a page has one path, and this is a second")]
    SecondRoute,
    #[error("this `<%` has no `%>`")]
    OpenTag,
    #[error("unknown command `{name}`")]
    UnknownCommand { name: String, nearest: Option<&'static str> },
    #[error("`{0}` is a command, and belongs in `section .render`")]
    OutsideRender(&'static str),
    #[error("`{command}` belongs {home}")]
    WrongBlock { command: &'static str, home: String },
    #[error("`{command}` takes {wanted}, found {found}")]
    ArgumentCount { command: &'static str, wanted: String, found: usize, form: String },
    #[error("this `{0}` has no `end`")]
    OpenBlock(&'static str),
    #[error("this `end` closes nothing")]
    StrayEnd,
    #[error("this URL would run a script, so it is replaced by one that leads nowhere")]
    ScriptUrl,
    #[error("HTML has no form inside a form, so a browser ends the outer one with this one")]
    NestedForm,
}

impl PageError {
    pub fn hint(&self) -> Option<String> {
        match self {
            PageError::UnknownCommand { nearest, .. } => nearest.map(did_you_mean),
            PageError::ArgumentCount { form, .. } => Some(format!("write `{form}`")),
            _ => None,
        }
    }
}
