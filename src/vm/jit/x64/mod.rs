//! An assembler for the few x86-64 instructions that the JIT uses. It knows nothing of Flint.

mod buffer;
mod instructions;
mod operands;

pub(super) use buffer::{Assembler, Label};
pub(super) use instructions::{Alu, Condition, Shift, Sse};
pub(super) use operands::{Gpr, Memory, Operand, Xmm};
