//! The arguments of a native, as the bytes of a call site hold them.

use super::{REGISTER_COUNT, Register};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Argument {
    Register(Register),
    /// A slot of the newest frame.
    Local(u8),
    Literal(Literal),
}

/// A number or a string is an index into the module's constants or strings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Literal {
    Int(u32),
    Float(u32),
    Text(u32),
    Json(JsonLiteral),
}

/// The numbers are part of the image format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum JsonLiteral {
    Null = 0,
    False = 1,
    True = 2,
}

impl JsonLiteral {
    pub const ALL: [JsonLiteral; 3] = [JsonLiteral::Null, JsonLiteral::False, JsonLiteral::True];

    pub fn name(self) -> &'static str {
        ["null", "false", "true"][self as usize]
    }

    pub fn from_name(name: &str) -> Option<JsonLiteral> {
        JsonLiteral::ALL.into_iter().find(|literal| literal.name() == name)
    }
}

/// The first byte of an argument that is no register.
const LOCAL: u8 = 0x10;
const INT: u8 = 0x11;
const FLOAT: u8 = 0x12;
const TEXT: u8 = 0x13;
const JSON: u8 = 0x14;

impl Argument {
    pub fn encode(self, out: &mut Vec<u8>) {
        let (kind, index) = match self {
            Argument::Register(register) => return out.push(register as u8),
            Argument::Local(slot) => return out.extend([LOCAL, slot]),
            Argument::Literal(Literal::Json(json)) => return out.extend([JSON, json as u8]),
            Argument::Literal(Literal::Int(index)) => (INT, index),
            Argument::Literal(Literal::Float(index)) => (FLOAT, index),
            Argument::Literal(Literal::Text(index)) => (TEXT, index),
        };
        out.push(kind);
        out.extend(index.to_le_bytes());
    }

    pub fn register(self) -> Option<Register> {
        if let Argument::Register(register) = self { Some(register) } else { None }
    }
}

/// Decodes one argument after another. It stops at the end, or at bytes that are no valid argument.
#[derive(Clone, Copy)]
pub(crate) struct Arguments<'a>(pub &'a [u8]);

impl<'a> Arguments<'a> {
    /// One byte for each, if all are registers.
    #[inline]
    pub fn as_registers(self) -> Option<&'a [u8]> {
        self.0.iter().all(|byte| usize::from(*byte) < REGISTER_COUNT).then_some(self.0)
    }
}

impl Iterator for Arguments<'_> {
    type Item = Argument;

    #[inline]
    fn next(&mut self) -> Option<Argument> {
        let (&kind, mut rest) = self.0.split_first()?;
        let mut index = || Some(u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?));
        let argument = match kind {
            _ if usize::from(kind) < REGISTER_COUNT => {
                Argument::Register(Register::from_bits(kind))
            }
            INT => Argument::Literal(Literal::Int(index()?)),
            FLOAT => Argument::Literal(Literal::Float(index()?)),
            TEXT => Argument::Literal(Literal::Text(index()?)),
            LOCAL => Argument::Local(*rest.split_off_first()?),
            JSON => {
                let json = JsonLiteral::ALL.get(usize::from(*rest.split_off_first()?))?;
                Argument::Literal(Literal::Json(*json))
            }
            _ => return None,
        };
        self.0 = rest;
        Some(argument)
    }
}
