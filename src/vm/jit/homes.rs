//! Register allocation. A *home* is the processor's register that a value has throughout a region.
//!
//! There are too few of the processor's registers for all of Flint's, so only the most used get a
//! home. The others stay in the `Machine`, where an x86 instruction can use them directly.

use std::cmp::Reverse;

use super::plan::Plan;
use super::x64::Gpr::{self, R8, R9, R10, R11, R12, R13, R14, R15, Rbp, Rbx, Rdi};
use super::x64::Xmm;
use crate::flow::PerNode;
use crate::isa::{Control, REGISTER_COUNT, Register};
use crate::value::types::{FLOAT, INT};

/// The address of the `Machine`.
pub(super) const MACHINE: Gpr = Rbx;
pub(super) const FUEL: Gpr = Rbp;
/// The callee-saved and the caller-saved registers that can be homes. `rax`, `rcx`, `rdx`, `rsi`,
/// `xmm0` and `xmm1` are scratch: they hold nothing from one Flint instruction to the next.
pub(super) const KEPT_BY_CALLS: [Gpr; 4] = [R12, R13, R14, R15];
pub(super) const CHANGED_BY_CALLS: [Gpr; 5] = [Rdi, R8, R9, R10, R11];
const FIRST_FLOAT_HOME: u8 = 2;

/// Each loop around an instruction multiplies its weight by two to this power.
const LOOP_WEIGHT: u32 = 3;
const MAX_LOOP_DEPTH: u32 = 6;

#[derive(Clone, Copy, Default)]
pub(super) struct Homes {
    /// Where a Flint register's number is while it is known to be an int, or a float.
    pub ints: [Option<Gpr>; REGISTER_COUNT],
    pub floats: [Option<Xmm>; REGISTER_COUNT],
    /// The address of the stack's first free slot. It has a register if the region uses it at all.
    pub stack_top: Option<Gpr>,
    pub call_depth: Option<Gpr>,
    /// The address of the first memory cell.
    pub cells: Option<Gpr>,
}

impl Homes {
    pub fn new(plan: &Plan<'_>) -> Homes {
        let depths = loop_depths(plan);
        let (mut ints, mut floats) = ([0_u64; REGISTER_COUNT], [0_u64; REGISTER_COUNT]);
        let (mut stack_top, mut call_depth, mut cells) = (0, 0, 0);
        for id in &plan.order {
            let node = &plan.graph.nodes[*id];
            let Some(instruction) = node.instruction() else { continue };
            let (effect, weight) = (instruction.effect(), 1 << (LOOP_WEIGHT * depths[*id]));
            let types = plan.types(*id).accepted_by(instruction).unwrap_or(plan.types(*id));
            let written = instruction
                .destination()
                .map(|to| (to, types.result_of(instruction, plan.guesses[*id])));
            for (register, types) in
                instruction.reads().map(|(it, _)| (it, types[it])).chain(written)
            {
                ints[register.index()] += weight * u64::from(types == INT);
                floats[register.index()] += weight * u64::from(types == FLOAT);
            }
            cells += weight * u64::from(effect.cell.is_some());
            if effect.uses_stack() && node.inlined.is_none() && !plan.graph.is_inlined_call(*id) {
                stack_top = u64::MAX;
                call_depth += 2 * weight * u64::from(effect.control != Control::Next);
            }
        }

        let mut homes = Homes::default();
        let others = [&mut homes.stack_top, &mut homes.call_depth, &mut homes.cells];
        let candidates = homes
            .ints
            .iter_mut()
            .zip(ints)
            .chain(others.into_iter().zip([stack_top, call_depth, cells]));
        assign(candidates, KEPT_BY_CALLS.into_iter().chain(CHANGED_BY_CALLS));
        assign(homes.floats.iter_mut().zip(floats), (FIRST_FLOAT_HOME..16).map(Xmm));
        homes
    }

    pub fn int(&self, register: Register) -> Option<Gpr> {
        self.ints[register.index()]
    }

    pub fn float(&self, register: Register) -> Option<Xmm> {
        self.floats[register.index()]
    }

    /// Whether a register holds anything in this region.
    pub fn uses(&self, gpr: Gpr) -> bool {
        self.ints
            .iter()
            .chain([&self.stack_top, &self.call_depth, &self.cells])
            .any(|it| *it == Some(gpr))
    }
}

/// Gives the free registers to the candidates with the greatest weights.
fn assign<'h, T: 'h>(
    candidates: impl Iterator<Item = (&'h mut Option<T>, u64)>,
    free: impl Iterator<Item = T>,
) {
    let mut candidates: Vec<_> = candidates.filter(|(_, weight)| *weight > 0).collect();
    candidates.sort_by_key(|(_, weight)| Reverse(*weight));
    candidates.into_iter().zip(free).for_each(|((home, _), register)| *home = Some(register));
}

/// How many loops lie around each node, counting those around the calls of its function.
fn loop_depths(plan: &Plan<'_>) -> PerNode<u32> {
    let graph = &plan.graph;
    let transfers = |wanted: &'static [Control]| {
        plan.order.iter().filter_map(move |id| {
            let node = &graph.nodes[*id];
            let is_wanted = wanted.contains(&node.instruction()?.effect().control);
            Some((*id, node.target.filter(|_| is_wanted && !graph.is_inlined_call(*id))?))
        })
    };
    // A loop reaches from its head to the last jump back there.
    let mut ends = graph.per_node(None);
    for (from, head) in transfers(&[Control::Branch, Control::Jump]).filter(|(from, to)| to <= from)
    {
        ends[head] = Some(from);
    }
    let (mut depths, mut closing, mut open) = (graph.per_node(0), graph.per_node(0), 0);
    for id in graph.ids() {
        if let Some(end) = ends[id] {
            (open, closing[end]) = (open + 1, closing[end] + 1);
        }
        depths[id] = open;
        open -= closing[id];
    }

    // A few rounds carry the depth down a chain of calls. Recursion counts as a loop.
    let mut of_function = graph.per_node(0);
    for _ in 0..3 {
        for (site, callee) in
            transfers(&[Control::Call, Control::CallRegister, Control::JumpToRegister])
        {
            let (caller, callee) = (graph.functions[site], graph.functions[callee]);
            let depth = of_function[caller] + depths[site] + u32::from(caller == callee);
            of_function[callee] = depth.min(MAX_LOOP_DEPTH / 2).max(of_function[callee]);
        }
    }
    for id in graph.ids() {
        depths[id] = (depths[id] + of_function[graph.functions[id]]).min(MAX_LOOP_DEPTH);
    }
    depths
}
