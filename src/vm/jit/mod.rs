//! The second engine: hot bytecode compiled to x86-64 machine code.
//!
//! Three rules keep it small, and keep its results those of the interpreter.
//!
//! - **Tags are always right.** A register that is known to hold an int or a float may have its
//!   number in a processor's register. Its tag, and all other state, stay in the `Machine`.
//! - **Doubt goes to the interpreter.** Machine code raises no error of its own. Each instruction
//!   first passes its *guards*. If one fails, the code takes a *side exit*, whose *snapshot* tells
//!   how to bring the machine up to date, and the interpreter runs that instruction.
//! - **Fuel is exact.** It is subtracted on jumps, and tested only at the targets of backward
//!   edges. The test passes only if there is enough for the longest path to the next test.
//!
//! | File | Job |
//! |---|---|
//! | `tier` | When one VM enters machine code, and what it finds hot. |
//! | `cache` | The machine code that a program's VMs share, and what is worth compiling. |
//! | `plan`, `homes` | What is decided before any code is written: types, guesses, registers. |
//! | `emit`, `x64` | Write the code; encode its instructions. |
//! | `region`, `runtime` | Own and enter machine code; the functions that it calls. |

mod cache;
mod emit;
mod homes;
mod plan;
mod region;
mod runtime;
mod snapshot;
mod tier;
mod x64;

pub(super) use cache::CodeCache;
pub(super) use tier::{Engines, Tier};
