//! The types that each register may hold before each instruction.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::{Index, IndexMut};

use super::{Graph, Instruction, NativeCall, NodeId, PerNode, literal_types};
use crate::isa::{Argument, REGISTER_COUNT, Register, Written};
use crate::value::types::{ANY, NONE, Types};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RegisterTypes(pub [Types; REGISTER_COUNT]);

impl Index<Register> for RegisterTypes {
    type Output = Types;

    fn index(&self, register: Register) -> &Types {
        &self.0[register.index()]
    }
}

impl IndexMut<Register> for RegisterTypes {
    fn index_mut(&mut self, register: Register) -> &mut Types {
        &mut self.0[register.index()]
    }
}

impl RegisterTypes {
    pub const UNKNOWN: RegisterTypes = RegisterTypes([ANY; REGISTER_COUNT]);

    /// The union of the types on two edges into a node.
    pub fn or(self, other: RegisterTypes) -> RegisterTypes {
        RegisterTypes(std::array::from_fn(|index| self.0[index].or(other.0[index])))
    }

    /// What holds once an instruction has accepted its operands, or nothing if it cannot.
    pub fn accepted_by(mut self, instruction: &Instruction<'_>) -> Option<RegisterTypes> {
        for (register, wanted) in instruction.reads() {
            self[register] = self[register].confirmed(wanted)?;
        }
        Some(self)
    }

    /// The types of an instruction's result, if it accepted these operands. `stored` is the guessed
    /// type for an instruction that `fetches`, and `ANY` for any other.
    pub fn result_of(&self, instruction: &Instruction<'_>, stored: Types) -> Types {
        match instruction.effect().result {
            None => NONE,
            Some(Written::Typed(types)) => types,
            Some(Written::LikeB) => {
                self[instruction.word.register(1)].and(instruction.effect().reads[1])
            }
            Some(Written::Stored) => stored,
            Some(Written::OfNative) => {
                instruction.call.map_or(ANY, |call| self.result_of_call(&call).and(stored))
            }
        }
    }

    /// The types of a native's result, whether it goes to a register or a local.
    pub fn result_of_call(&self, call: &NativeCall<'_>) -> Types {
        call.result_for(|argument| match argument {
            Argument::Register(register) => self[register],
            Argument::Local(_) => ANY,
            Argument::Literal(literal) => literal_types(literal),
        })
    }

    fn after(self, instruction: &Instruction<'_>, stored: Types) -> Option<RegisterTypes> {
        let mut types = self.accepted_by(instruction)?;
        if let Some(destination) = instruction.destination() {
            types[destination] =
                Some(types.result_of(instruction, stored)).filter(|it| *it != NONE)?;
        }
        instruction.restored().for_each(|register| types[register] = ANY);
        Some(types)
    }
}

/// The types before each node, or nothing for one that no run reaches.
pub(crate) fn infer_types(
    graph: &Graph<'_>,
    at_root: RegisterTypes,
    stored: impl Fn(NodeId) -> Types,
) -> PerNode<Option<RegisterTypes>> {
    let (mut before, mut is_pending) = (graph.per_node(None), graph.per_node(false));
    before[graph.root] = Some(at_root);
    // Visit nodes in address order, so that most predecessors are done before their successors.
    let mut pending = BinaryHeap::from([Reverse(graph.root)]);
    while let Some(Reverse(id)) = pending.pop() {
        is_pending[id] = false;
        let node = &graph.nodes[id];
        let after = before[id].and_then(|types| {
            node.instruction()
                .map_or(Some(types), |instruction| types.after(instruction, stored(id)))
        });
        let Some(after) = after else { continue };
        for next in node.successors() {
            let merged = Some(before[next].map_or(after, |known| known.or(after)));
            if std::mem::replace(&mut before[next], merged) != merged
                && !std::mem::replace(&mut is_pending[next], true)
            {
                pending.push(Reverse(next));
            }
        }
    }
    before
}
