//! `constant_test`: a jump that always goes the same way.

use super::finding::{Finding, Point};
use crate::isa::{Access, Op};
use crate::value::types::JSON;

const NAME: &str = "constant_test";

pub(super) fn check(
    Point { at, instruction, state, function, program }: Point<'_, '_>,
) -> Option<Finding> {
    let mnemonic = instruction.op.mnemonic();
    let outcome = if matches!(instruction.op, Op::Jt | Op::Jne) { "always" } else { "never" };
    if let Op::Jt | Op::Jf = instruction.op {
        let register = instruction.word.register(0);
        let (types, meant) =
            (state[register].types, if instruction.op == Op::Jt { "jnz" } else { "jz" });
        return (!types.may_be(JSON)).then(|| {
            let message = format!("`{mnemonic}` {outcome} jumps, since {register} is {types} and only JSON can be false to it");
            Finding { mnemonic: Some(meant), ..Finding::new(at, NAME, message, format!("write `{meant}`")) }
        });
    }
    // A request starts with no flag set.
    let is_unset = instruction.effect().flags == Some(Access::Read)
        && !(state.may_have_set_flags || function.is_called || function.is_continued)
        && program.code.module.routes().any(|(_, route)| route.handler == function.code.start);
    is_unset.then(|| {
        let message =
            format!("this {outcome} jumps, since no `cmp`, `cmpf` or `ntry` has set the flags");
        Finding::new(
            at,
            NAME,
            message,
            "test a native's result with `jz` or `jnz`, and its failure with `ntry`",
        )
    })
}
