//! Jumps and calls, and the ways into and out of compiled code.

use std::collections::BTreeSet;
use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Value as Ssa};
use cranelift_frontend::Switch;

use super::places::Buffer;
use super::{COUNTERS, Counter, Emitter, TRUSTED};
use crate::isa::{Address, MAX_CALL_DEPTH, Register};
use crate::vm::jit::analysis::{Kind, Registers};
use crate::vm::jit::runtime::Context;
use crate::vm::jit::step::Step;
use crate::vm::machine::Machine;

/// Up to this many targets, testing each in turn is quicker than a search.
const FEW_TARGETS: usize = 4;

/// How far a jump moves the horizon.
pub(super) fn distance(from: Address, to: Address) -> i64 {
    i64::from(to.0) - i64::from(from.next().0)
}

impl Emitter<'_> {
    /// Enters at one of the region's entries, if the registers hold what it assumes there.
    pub(super) fn prologue(&mut self, entry: Ssa) {
        let region = self.region;
        let after_jumps = region.nodes.iter().filter(|(_, node)| {
            matches!(node.step, Step::Branch { .. } | Step::BranchOnTruth { .. } | Step::Leave)
        });
        let targets = region
            .nodes
            .values()
            .flat_map(|node| node.step.target())
            .chain(after_jumps.map(|(at, _)| at.next()));
        let entries = region.entries();
        for at in targets.chain(entries.iter().chain(&region.return_sites).copied()) {
            if region.nodes.contains_key(&at) {
                self.blocks.entry(at).or_insert_with(|| self.builder.create_block());
            }
        }

        self.checkpoints = entries.iter().chain(&region.return_sites).map(|at| (*at, 0)).collect();
        // Where several jumps lead back to one head, the first closes the innermost loop.
        for (at, node) in region.nodes.iter().rev() {
            if let Some(head) = node.step.target().filter(|head| head <= at) {
                self.checkpoints.entry(head).and_modify(|shift| *shift = distance(*at, head));
            }
        }

        let horizon = self.field(self.context, offset_of!(Context, horizon));
        self.builder.def_var(self.horizon, horizon);
        for (variable, offset) in self.counters.clone().into_iter().zip(COUNTERS) {
            let value = self.field(self.machine, offset);
            self.builder.def_var(variable, value);
        }
        Buffer::ALL.into_iter().for_each(|buffer| self.locate(buffer));
        self.builder.append_block_param(self.epilogue, I64);
        self.switch(entry, &entries, |this, at| {
            let kinds = region.nodes[&at].facts.kinds;
            let known =
                || Register::ALL.into_iter().filter(|register| kinds[*register] != Kind::Any);
            this.at = at;
            for register in known() {
                let number = this.guarded(this.spot_of(register), kinds[register]);
                this.remember(register, kinds[register], number);
            }
            // The usual way out may store from variables, which here are not set yet.
            this.refusals.extend(this.exits.remove_entry(&at));
        });
    }

    /// Goes to the target that `address` equals, after `prepare`, or else leaves at that address.
    fn switch(
        &mut self,
        address: Ssa,
        targets: &BTreeSet<Address>,
        prepare: impl Fn(&mut Self, Address),
    ) {
        let cases: Vec<(Address, Block)> =
            targets.iter().map(|at| (*at, self.builder.create_block())).collect();
        let otherwise = self.builder.create_block();
        self.builder.set_cold_block(otherwise);
        if cases.len() <= FEW_TARGETS {
            // Later addresses first: a recursive call tends to lie after the one that started it.
            for (at, case) in cases.iter().rev() {
                let (matches, next) =
                    (self.test(IntCC::Equal, address, at.0.into()), self.builder.create_block());
                self.builder.ins().brif(matches, *case, &[], next, &[]);
                self.start(next);
            }
            self.builder.ins().jump(otherwise, &[]);
        } else {
            let mut switch = Switch::new();
            cases.iter().for_each(|(at, case)| switch.set_entry(at.0.into(), *case));
            switch.emit(&mut self.builder, address, otherwise);
        }
        self.builder.switch_to_block(otherwise);
        self.builder.ins().jump(self.epilogue, &[address.into()]);
        for (at, case) in cases {
            self.builder.switch_to_block(case);
            prepare(self, at);
            self.jump(at, 0);
        }
    }

    /// One block for all returns and one for all computed jumps, which keeps the code linear.
    pub(super) fn dispatchers(&mut self) {
        let region = self.region;
        self.unstored = Registers::default();
        for (block, targets) in
            [(self.returns, &region.return_sites), (self.computed_jumps, &region.function_values)]
        {
            if let Some(block) = block {
                self.builder.switch_to_block(block);
                self.switch(self.builder.block_params(block)[0], targets, |_, _| {});
            }
        }
    }

    pub(super) fn ways_out(&mut self) {
        let refusals = std::mem::take(&mut self.refusals).into_iter().map(|exit| (exit, None));
        let exits = std::mem::take(&mut self.exits)
            .into_iter()
            .map(|exit| (exit, self.region.nodes.get(&exit.0)));
        for ((at, block), node) in exits.chain(refusals).collect::<Vec<_>>() {
            self.builder.switch_to_block(block);
            if let Some(node) = node {
                (self.kinds, self.unstored) = (node.facts.kinds, node.facts.deferred);
                self.store_all_but(Registers::default());
            }
            let at = self.constant(at.0.into());
            self.builder.ins().jump(self.epilogue, &[at.into()]);
        }
        self.builder.set_cold_block(self.epilogue);
        self.builder.switch_to_block(self.epilogue);
        let horizon = self.builder.use_var(self.horizon);
        self.set_field(self.context, offset_of!(Context, horizon), horizon);
        for (variable, offset) in self.counters.clone().into_iter().zip(COUNTERS) {
            let value = self.builder.use_var(variable);
            self.set_field(self.machine, offset, value);
        }
        let at = self.builder.block_params(self.epilogue)[0];
        self.builder.ins().return_(&[at]);
    }

    fn exit(&mut self, at: Address) -> Block {
        let block = *self.exits.entry(at).or_insert_with(|| self.builder.create_block());
        self.builder.set_cold_block(block);
        block
    }

    fn leave_at(&mut self, at: Address) {
        let exit = self.exit(at);
        self.builder.ins().jump(exit, &[]);
    }

    /// Hands the current instruction to the interpreter. It must not have changed anything yet.
    pub(super) fn leave_if(&mut self, condition: Ssa) {
        let (exit, next) = (self.exit(self.at), self.builder.create_block());
        self.builder.ins().brif(condition, exit, &[], next, &[]);
        self.start(next);
    }

    fn move_horizon(&mut self, by: i64) {
        let horizon = self.builder.use_var(self.horizon);
        let moved = self.plus(horizon, by);
        self.builder.def_var(self.horizon, moved);
    }

    /// Starts the current instruction's block, which at a checkpoint compares the fuel.
    pub(super) fn begin_block(&mut self, block: Block) {
        self.builder.switch_to_block(block);
        self.newest = None;
        if let Some(shift) = self.checkpoints.get(&self.at) {
            self.move_horizon(*shift);
            let needed = i64::from(self.at.0) + i64::from(self.region.nodes[&self.at].facts.reach);
            let horizon = self.builder.use_var(self.horizon);
            let runs_out = self.test(IntCC::SignedLessThan, horizon, needed);
            self.leave_if(runs_out);
        }
    }

    /// Goes to an address, with the horizon moved by `by` once it is there.
    pub(super) fn jump(&mut self, target: Address, by: i64) {
        self.move_horizon(by - self.checkpoints.get(&target).unwrap_or(&0));
        self.store_all_but(self.region.deferred_at(target));
        self.jumped_to.insert(target);
        match self.blocks.get(&target) {
            None => self.leave_at(target),
            Some(block) => drop(self.builder.ins().jump(*block, &[])),
        }
    }

    /// Passes control from the current instruction to another.
    fn go_to(&mut self, target: Address) {
        self.jump(target, distance(self.at, target));
    }

    fn go_to_computed(&mut self, address: Ssa, is_return: bool) {
        let horizon = self.builder.use_var(self.horizon);
        let fuel = self.plus(horizon, -i64::from(self.at.next().0));
        let moved = self.builder.ins().iadd(fuel, address);
        self.builder.def_var(self.horizon, moved);
        let dispatcher = if is_return { &mut self.returns } else { &mut self.computed_jumps };
        let dispatcher = *dispatcher.get_or_insert_with(|| {
            let block = self.builder.create_block();
            self.builder.append_block_param(block, I64);
            block
        });
        self.builder.ins().jump(dispatcher, &[address.into()]);
    }

    /// Translates an instruction that steers control, and returns whether that goes straight on.
    pub(super) fn control(&mut self, step: Step) -> bool {
        match step {
            Step::Compare { left, right } => return self.compare_ints(left, right),
            Step::CompareFloats { left, right } => return self.compare_floats(left, right),
            Step::Branch { on, target } => self.branch_on_flags(on, target),
            Step::BranchOnTruth { tested, when, target } => {
                let is_false = self.is_false(tested);
                let taken =
                    self.test(if when { IntCC::Equal } else { IntCC::NotEqual }, is_false, 0);
                self.branch(taken, target, |_, _, _| {});
            }
            Step::Jump { target, is_call } => {
                if is_call {
                    self.push_return_address();
                }
                self.go_to(target);
            }
            Step::JumpToRegister { address, is_call } => {
                let address = self.int(address);
                self.require_inside(address);
                if is_call {
                    self.push_return_address();
                }
                self.go_to_computed(address, false);
            }
            Step::Return => self.ret(),
            _ => self.leave_at(self.at),
        }
        false
    }

    /// `on_edge` is told whether it is the taken edge, and where that leads.
    pub(super) fn branch(
        &mut self,
        taken: Ssa,
        target: Address,
        on_edge: impl Fn(&mut Self, bool, Address),
    ) {
        let [yes, no] = [(); 2].map(|()| self.builder.create_block());
        self.builder.ins().brif(taken, yes, &[], no, &[]);
        for (block, is_taken, next) in [(yes, true, target), (no, false, self.at.next())] {
            self.start(block);
            on_edge(self, is_taken, next);
            self.go_to(next);
        }
    }

    fn require_inside(&mut self, address: Ssa) {
        let outside = self.test(IntCC::UnsignedGreaterThan, address, self.end.0.into());
        self.leave_if(outside);
    }

    fn push_return_address(&mut self) {
        let depth = self.counter(Counter::Depth);
        let too_deep = self.test(IntCC::UnsignedGreaterThanOrEqual, depth, MAX_CALL_DEPTH as i64);
        self.leave_if(too_deep);
        let (slot, address) = (self.push_slots(1), self.constant(self.at.next().0.into()));
        self.store_number(slot, Kind::Int, Kind::Int, address);

        let offset = self.builder.ins().imul_imm_s(depth, size_of::<Address>() as i64);
        let (entry, site) = (
            self.builder.ins().iadd(self.machine, offset),
            self.builder.ins().iconst(I32, i64::from(self.at.0)),
        );
        self.builder.ins().store(TRUSTED, site, entry, offset_of!(Machine, call_sites) as i32);
        let deeper = self.plus(depth, 1);
        self.set_counter(Counter::Depth, deeper);
    }

    fn ret(&mut self) {
        let (top, index) = self.below_top(1);
        let address = self.guarded(top, Kind::Int);
        let sites = &self.region.return_sites;
        // Each `ret` with tests of its own is predicted better, and knows where it goes.
        for site in sites.iter().rev().filter(|_| sites.len() <= FEW_TARGETS) {
            let [known, other] = [(); 2].map(|()| self.builder.create_block());
            let matches = self.test(IntCC::Equal, address, site.0.into());
            self.builder.ins().brif(matches, known, &[], other, &[]);
            self.start(known);
            self.pop_return_address(index);
            self.jump(*site, distance(self.at, *site));
            self.start(other);
        }
        self.require_inside(address);
        self.pop_return_address(index);
        self.go_to_computed(address, true);
    }

    fn pop_return_address(&mut self, index: Ssa) {
        self.set_counter(Counter::StackHeight, index);
        let depth = self.counter(Counter::Depth);
        let at_bottom = self.test(IntCC::Equal, depth, 0);
        let lower = |this: &mut Self| {
            let lowered = this.plus(depth, -1);
            this.set_counter(Counter::Depth, lowered);
        };
        self.either(at_bottom, |_| {}, lower);
    }
}
