//! The second engine: hot bytecode compiled to machine code with Cranelift.
//!
//! Three rules keep it small, and keep its results those of the interpreter.
//!
//! - **The `Machine` is kept right.** Compiled code keeps numbers in machine registers, and also
//!   stores each result where the interpreter would, so it can leave before any instruction. Only
//!   an innermost loop puts its stores off until it leaves.
//! - **Doubt goes to the interpreter.** Compiled code raises no error of its own. On an overflow, a
//!   wrong type or too little fuel it leaves, and the interpreter runs that instruction.
//! - **Fuel is counted as in the interpreter,** by moving a horizon at each taken jump. Only the heads
//!   of loops and functions, and return sites, compare it, against the longest way forward.
//!
//! | File | Job |
//! |---|---|
//! | `tier` | When one VM enters machine code, and what it finds hot. |
//! | `store` | The compiled code that a program's VMs share, and what is worth compiling. |
//! | `step`, `region`, `analysis` | Decode the code reachable from a hot spot, and infer its types. |
//! | `emit` | Translate that to Cranelift's IR. |
//! | `code`, `runtime` | Own and enter machine code; the functions that it calls. All `unsafe` is here. |

mod analysis;
mod code;
mod emit;
mod region;
mod runtime;
mod step;
mod store;
mod tier;

pub(super) use store::Store;
pub(super) use tier::Tier;
