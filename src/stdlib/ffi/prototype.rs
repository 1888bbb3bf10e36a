//! A C function's declaration, such as `decimal pow(decimal, decimal)`.

use libffi::middle::Type;

use super::error::{FfiError, MAX_PARAMETERS};
use crate::arena::Scalar;
use crate::diagnostic::quote;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum CType {
    Number(Scalar),
    Str,
    Pointer,
    Void,
}

pub(super) struct Prototype<'a> {
    pub result: CType,
    pub name: &'a str,
    pub parameters: Vec<CType>,
}

impl CType {
    fn named(name: &str) -> Result<CType, FfiError> {
        match name.trim() {
            "str" => Ok(CType::Str),
            "ptr" => Ok(CType::Pointer),
            "void" => Ok(CType::Void),
            // An arena's `char` has four bytes, so it would not be what a reader of C expects.
            name => Scalar::named(name)
                .ok()
                .filter(|scalar| *scalar != Scalar::Char)
                .map(CType::Number)
                .ok_or_else(|| FfiError::UnknownType(quote(name))),
        }
    }

    pub fn for_libffi(self) -> Type {
        match self {
            CType::Number(Scalar::Byte | Scalar::Bool) => Type::u8(),
            CType::Number(Scalar::Short) => Type::i16(),
            CType::Number(Scalar::Int | Scalar::Char) => Type::i32(),
            CType::Number(Scalar::Long) => Type::i64(),
            CType::Number(Scalar::Float) => Type::f32(),
            CType::Number(Scalar::Decimal) => Type::f64(),
            CType::Str | CType::Pointer => Type::pointer(),
            CType::Void => Type::void(),
        }
    }
}

impl Prototype<'_> {
    pub fn parse(text: &str) -> Result<Prototype<'_>, FfiError> {
        let parts = || {
            let (head, list) = text.trim().strip_suffix(')')?.split_once('(')?;
            let (result, name) = head.trim().split_once(char::is_whitespace)?;
            let is_name = name.trim().chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
            is_name.then_some((result, name.trim(), list.trim()))
        };
        let (result, name, list) = parts().ok_or_else(|| FfiError::Prototype(quote(text)))?;
        let names = list.split(',').filter(|_| !matches!(list, "" | "void"));
        let parameters: Vec<CType> =
            names.take(MAX_PARAMETERS + 1).map(CType::named).collect::<Result<_, _>>()?;
        match CType::named(result)? {
            _ if parameters.len() > MAX_PARAMETERS => Err(FfiError::TooManyParameters),
            _ if parameters.contains(&CType::Void) => Err(FfiError::VoidParameter),
            CType::Pointer => Err(FfiError::PointerResult),
            result => Ok(Prototype { result, name, parameters }),
        }
    }
}
