//! The state of a translation. The other files here add methods to it, each for one subject.

use std::collections::BTreeMap;
use std::mem::offset_of;
use std::ops::RangeInclusive;

use super::tables::Tables;
use super::variable::{LITERALS, TemporaryTypes, Variable};
use crate::flow::{Node, NodeId, PerNode, RegisterTypes};
use crate::isa::REGISTER_COUNT;
use crate::value::Types;
use crate::value::layout::VALUE_BYTES;
use crate::value::types::NONE;
use crate::vm::jit::homes::{Homes, MACHINE};
use crate::vm::jit::plan::Plan;
use crate::vm::jit::runtime::{Helper, Shadow};
use crate::vm::jit::x64::{Assembler, Condition, Gpr, Label, Memory, Xmm};
use crate::vm::linked::Linked;
use crate::vm::machine::COMPILED_LITERALS;

/// A field of the `Machine`, or of the `Shadow` on the processor's stack.
macro_rules! field {
    (Machine.$($path:tt)+) => {
        $crate::vm::jit::emit::emitter::in_machine(std::mem::offset_of!($crate::vm::machine::Machine, $($path)+))
    };
    (Shadow.$($path:tt)+) => {
        $crate::vm::jit::emit::emitter::in_shadow(std::mem::offset_of!($crate::vm::jit::runtime::Shadow, $($path)+))
    };
}
pub(super) use field;

pub(super) const fn in_machine(offset: usize) -> Memory {
    MACHINE.at(offset as i32)
}

pub(super) const fn in_shadow(offset: usize) -> Memory {
    const { assert!(offset_of!(Shadow, visit) == 0) };
    Gpr::Rsp.at(offset as i32)
}

/// What is known at one point of the code. At a join, only `types` and `uncharged` survive.
#[derive(Clone)]
pub(super) struct State {
    pub types: RegisterTypes,
    /// Instructions that have run but are not yet subtracted from the fuel. Straight-line code only
    /// counts them here. A jump adjusts the fuel to match the count that its target expects.
    pub uncharged: i32,
    pub constants: [Option<i64>; REGISTER_COUNT],
    pub temporaries: TemporaryTypes,
    /// When a native's result goes to a local: the alias that holds the result, and the slot of the
    /// local that `store_result` must copy it to.
    pub unstored: Option<(Variable, u8)>,
    /// The newest frame has at least this many locals.
    pub locals: usize,
    /// The comparison that the next instruction can branch on without reading the flags.
    pub compared: Option<Compared>,
}

pub(super) struct Emitter<'a> {
    pub asm: Assembler,
    pub code: &'a Linked,
    pub plan: &'a Plan<'a>,
    pub homes: Homes,
    pub tables: Tables,
    /// Each join's label, and the `uncharged` count that its code expects.
    pub joins: PerNode<Option<(Label, i32)>>,
    /// The label of each snapshot's side exit.
    pub exits: Vec<Label>,
    pub trampolines: Vec<(Trampoline, Label)>,
    /// The constant pool: the words of each literal that is stored after the code.
    pub constants: BTreeMap<[i64; 3], Label>,
    /// The table that leads from an address to its code, if some dispatch node needs it.
    pub jump_table: Option<JumpTable>,

    /// The node that is being translated, and those after it.
    pub id: NodeId,
    pub rest: &'a [NodeId],
    pub state: State,
    /// The current instruction's side exit, which its guards share. It is cleared whenever a change
    /// to `state` makes its snapshot stale.
    pub exit: Option<Label>,
    /// Whether control can reach the next code to be written.
    pub is_reachable: bool,
}

/// How the last comparison was made.
#[derive(Clone, Copy)]
pub(super) enum Compared {
    /// The processor's flags hold the outcome.
    Ints,
    /// The operands are in these registers, and each jump compares them in the order it needs.
    Floats(Xmm, Xmm),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Trampoline {
    pub helper: Helper,
    pub saves_floats: bool,
    pub saves_scratch: bool,
}

/// The table for indirect jumps, with one row of eight bytes for each address. A row holds the
/// number of the dispatch node that may jump there, or 0, and the offset of the code for that edge.
pub(super) struct JumpTable {
    pub label: Label,
    pub addresses: RangeInclusive<u32>,
    /// The dispatch nodes that use it. Their numbers start at 1.
    pub users: Vec<NodeId>,
}

impl State {
    pub fn new(types: RegisterTypes, uncharged: i32) -> State {
        State {
            types,
            uncharged,
            constants: [None; _],
            temporaries: [NONE; _],
            unstored: None,
            locals: 0,
            compared: None,
        }
    }
}

impl<'a> Emitter<'a> {
    pub fn current(&self) -> &'a Node<'a> {
        &self.plan.graph.nodes[self.id]
    }

    /// Moves on to the next node, if there is one.
    pub fn advance(&mut self) -> bool {
        self.exit = None;
        self.rest.split_off_first().map(|id| self.id = *id).is_some()
    }

    /// Writes the code for a rare case in the cold section. That code must end with a jump.
    pub fn cold(&mut self, write: impl FnOnce(&mut Self)) -> Label {
        let saved = (self.state.clone(), self.exit);
        self.asm.enter_cold();
        let label = self.asm.here();
        write(self);
        self.asm.leave_cold();
        (self.state, self.exit) = saved;
        label
    }

    /// Runs `rare`, in the cold section, if the condition holds, and `usual` if not.
    pub fn either(
        &mut self,
        condition: Condition,
        rare: impl FnOnce(&mut Self),
        usual: impl FnOnce(&mut Self),
    ) {
        let done = self.asm.label();
        let rare = self.cold(|this| {
            rare(this);
            this.asm.jump(done);
        });
        self.asm.jump_if(condition, rare);
        usual(self);
        self.asm.bind(done);
    }

    pub fn place(&self, variable: Variable) -> Memory {
        let (start, index) = match variable {
            Variable::Register(register) => (field!(Machine.registers), register as u8),
            Variable::Literal(index) => {
                (field!(Machine.registers), COMPILED_LITERALS.start + index)
            }
            Variable::Constant(label, _) => (label.memory(), 0),
            Variable::Alias(index) => (in_shadow(size_of::<Shadow>()), index),
        };
        start.plus(i32::from(index) * VALUE_BYTES)
    }

    pub fn types(&self, variable: Variable) -> Types {
        match variable {
            Variable::Register(register) => self.state.types[register],
            Variable::Constant(_, types) => types,
            Variable::Literal(index) => self.state.temporaries[usize::from(index)],
            Variable::Alias(index) => self.state.temporaries[LITERALS.end + usize::from(index)],
        }
    }

    pub fn set_types(&mut self, variable: Variable, types: Types) {
        match variable {
            Variable::Register(register) => {
                self.state.types[register] = types;
                self.state.constants[register.index()] = None;
                self.exit = None;
            }
            Variable::Constant(..) => unreachable!("a constant is never written"),
            Variable::Literal(index) => self.state.temporaries[usize::from(index)] = types,
            Variable::Alias(index) => {
                self.state.temporaries[LITERALS.end + usize::from(index)] = types;
            }
        }
    }

    /// The int that a register is known to hold.
    pub fn known_int(&self, variable: Variable) -> Option<i64> {
        self.state.constants[variable.register()?.index()]
    }
}
