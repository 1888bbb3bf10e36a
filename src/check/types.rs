//! `type`: an operand or an argument that is surely refused.

use super::finding::{Finding, Point};
use crate::isa::{Access, Argument, Op};
use crate::value::types::{
    BYTES, FLOAT, INT, JSON, JSON_INT, JSON_NUMBER, JSON_STR, NONE, NUMBER, STR, Types,
};

const NAME: &str = "type";

/// The type found, the type wanted, and a hint. The first row that fits is used.
const CONVERSIONS: [(Types, Types, &str); 14] = [
    (STR, INT, "convert it with `string.to_int`"),
    (STR, FLOAT, "convert it with `string.to_float`"),
    (STR, BYTES, "convert it with `bytes.from_str`"),
    (STR, JSON, "read it with `json.parse`, or wrap it with `json.from_str`"),
    (INT, STR, "convert it with `string.from_int`"),
    (INT, JSON_INT, "convert it with `json.from_int`"),
    (FLOAT, INT, "convert it with `math.to_int` or `math.round`"),
    (FLOAT, STR, "convert it with `string.from`"),
    (BYTES, STR, "convert it with `bytes.to_str`, `bytes.to_hex` or `bytes.to_base64`"),
    (JSON_INT, INT, "convert it with `json.to_int`, or read it with `json.at` in the first place"),
    (
        JSON_NUMBER,
        FLOAT,
        "convert it with `json.to_float`, or read it with `json.at` in the first place",
    ),
    (JSON_STR, STR, "convert it with `json.to_str`, or read it with `json.at` in the first place"),
    (JSON, STR, "take a field with `json.at`, or write it all with `json.stringify`"),
    (JSON, NUMBER, "take a field with `json.at`"),
];

pub(super) fn check(point: Point<'_, '_>) -> Option<Finding> {
    let Point { at, instruction, state, program, .. } = point;
    let refusal = |what: &dyn Fn() -> String, user: &str, found: Types, wanted: Types| {
        (found != NONE && !found.may_be(wanted)).then(|| {
            let message = format!("`{user}` needs {wanted}, and {} is {found}", what());
            Finding::new(at, NAME, message, hint(instruction.op, found, wanted))
        })
    };
    let mnemonic = instruction.op.mnemonic();
    let Some(call) = instruction.call else {
        if instruction.effect().local == Some(Access::Update) {
            return refusal(
                &|| "the local".into(),
                mnemonic,
                state.local(instruction.local()?)?.types,
                INT,
            );
        }
        let mut reads = instruction.reads();
        return reads.find_map(|(it, wanted)| {
            refusal(&|| it.to_string(), mnemonic, state[it].types, wanted)
        });
    };
    let native = &program.code.module.natives[call.native];
    if call.signature.result == NONE
        && matches!(instruction.op, Op::Ncallr | Op::NcallrLocal)
        && !instruction.ends_run()
    {
        return Some(Finding::new(
            at,
            NAME,
            format!("`{native}` gives no result"),
            "call it with `ncall`",
        ));
    }
    call.arguments.enumerate().find_map(|(position, argument)| {
        let what = || match argument {
            Argument::Register(register) => register.to_string(),
            Argument::Local(_) | Argument::Literal(_) => format!("argument {}", position + 1),
        };
        refusal(&what, native, program.argument(state, argument).types, call.accepts(position))
    })
}

fn hint(op: Op, found: Types, wanted: Types) -> &'static str {
    match (op.mnemonic(), found) {
        ("add", STR) => "join texts with `string.concat`, or convert it with `string.to_int`",
        ("cmp", STR) => "compare texts with `string.equals`, or convert it with `string.to_int`",
        ("add" | "sub" | "mul" | "div" | "cmp", FLOAT) => {
            "floats have `addf`, `subf`, `mulf`, `divf` and `cmpf`; `math.to_int` converts one"
        }
        _ => {
            let fitting =
                CONVERSIONS.iter().find(|(from, to, _)| found.may_be(*from) && wanted.may_be(*to));
            fitting.map_or("see where the value was last set; `typeof` tells its type", |row| row.2)
        }
    }
}
