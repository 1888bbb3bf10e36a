//! Jumps, calls and flags, and the ways into and out of compiled code.

use std::collections::BTreeSet;
use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Value as Ssa};
use cranelift_frontend::Switch;

use super::places::Buffer;
use super::{COUNTERS, Counter, Emitter, TRUSTED};
use crate::isa::{Address, Flags, MAX_CALL_DEPTH, Register};
use crate::vm::jit::analysis::Kind;
use crate::vm::jit::runtime::Context;
use crate::vm::jit::step::{Right, Step};
use crate::vm::machine::Machine;

const FLAGS: i32 = offset_of!(Machine, flags) as i32;
/// Up to this many targets, testing each in turn is quicker than a search.
const FEW_TARGETS: usize = 4;

/// The operands of a `cmp` or a `cmpf`.
#[derive(Clone, Copy)]
struct Comparison {
    left: Ssa,
    right: Ssa,
    of_floats: bool,
}

impl Comparison {
    /// The flags that it can set.
    fn outcomes(self) -> u8 {
        if self.of_floats { 0b1111 } else { 0b0111 }
    }
}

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
            this.at = at;
            for register in Register::ALL {
                let kind = region.nodes[&at].facts.kinds[register];
                if kind != Kind::Any {
                    let number = this.guarded(this.spot_of(register), kind);
                    this.remember(register, kind, number);
                }
            }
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
        for (at, block) in std::mem::take(&mut self.exits) {
            self.builder.switch_to_block(block);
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

    pub(super) fn leave_at(&mut self, at: Address) {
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
            Step::Compare { left, right } => {
                let (left, right) = (self.int(left), self.right(right));
                return self.compare(Comparison { left, right, of_floats: false });
            }
            Step::CompareFloats { left, right } => {
                let (left, right) = (self.float(left), self.float(right));
                return self.compare(Comparison { left, right, of_floats: true });
            }
            Step::Branch { on, target } => {
                let flags = self.builder.ins().load(I8, TRUSTED, self.machine, FLAGS);
                let taken = self.builder.ins().band_imm_u(flags, i64::from(on));
                self.branch(taken, target, |_, _, _| {});
            }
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
    fn branch(&mut self, taken: Ssa, target: Address, on_edge: impl Fn(&mut Self, bool, Address)) {
        let [yes, no] = [(); 2].map(|()| self.builder.create_block());
        self.builder.ins().brif(taken, yes, &[], no, &[]);
        for (block, is_taken, next) in [(yes, true, target), (no, false, self.at.next())] {
            self.start(block);
            on_edge(self, is_taken, next);
            self.go_to(next);
        }
    }

    /// With its jump, a comparison becomes one branch, and sets the flags only where they are read.
    fn compare(&mut self, comparison: Comparison) -> bool {
        let next = self.region.nodes.get(&self.at.next()).map(|node| node.step);
        let Some(Step::Branch { on, target }) = next else {
            self.set_flags(comparison, comparison.outcomes());
            return true;
        };
        self.at = self.at.next();
        let taken = self.holds(comparison, on);
        self.branch(taken, target, |this, is_taken, next| {
            if this.region.flags_live_at(next) {
                this.set_flags(comparison, comparison.outcomes() & if is_taken { on } else { !on });
            }
        });
        false
    }

    /// Compares two ints, and does as [`Emitter::jump`] if the flag is in the set `on`. If not, it
    /// has changed nothing.
    pub(super) fn jump_on(
        &mut self,
        left: Register,
        right: Right,
        on: u8,
        target: Address,
        by: i64,
    ) {
        let comparison =
            Comparison { left: self.int(left), right: self.right(right), of_floats: false };
        let [yes, no] = [(); 2].map(|()| self.builder.create_block());
        let taken = self.holds(comparison, on);
        self.builder.ins().brif(taken, yes, &[], no, &[]);
        self.start(yes);
        if self.region.flags_live_at(target) {
            self.set_flags(comparison, comparison.outcomes() & on);
        }
        self.jump(target, by);
        self.start(no);
    }

    /// Whether the comparison's flag is in the set `on`, which is that of a conditional jump.
    fn holds(&mut self, Comparison { left, right, of_floats }: Comparison, on: u8) -> Ssa {
        let has = |flags: Flags| on & flags.bit() != 0;
        let (of_ints, float_condition) =
            match (has(Flags::LESS), has(Flags::EQUAL), has(Flags::GREATER)) {
                (true, false, false) => (IntCC::SignedLessThan, FloatCC::LessThan),
                (true, true, _) => (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual),
                (true, false, true) => (IntCC::NotEqual, FloatCC::NotEqual),
                (false, true, false) => (IntCC::Equal, FloatCC::Equal),
                (false, true, true) => {
                    (IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual)
                }
                (false, false, _) => (IntCC::SignedGreaterThan, FloatCC::GreaterThan),
            };
        if of_floats {
            self.builder.ins().fcmp(float_condition, left, right)
        } else {
            self.builder.ins().icmp(of_ints, left, right)
        }
    }

    /// Stores the comparison's flag, which is known to be in the set `possible`.
    fn set_flags(&mut self, comparison: Comparison, possible: u8) {
        let all = [Flags::UNORDERED, Flags::GREATER, Flags::EQUAL, Flags::LESS];
        let mut flags = None;
        for bit in all.map(Flags::bit).into_iter().filter(|bit| possible & bit != 0) {
            let this_one = self.builder.ins().iconst(I8, i64::from(bit));
            flags = Some(flags.map_or(this_one, |others| {
                let holds = self.holds(comparison, bit);
                self.builder.ins().select(holds, this_one, others)
            }));
        }
        if let Some(flags) = flags {
            self.builder.ins().store(TRUSTED, flags, self.machine, FLAGS);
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
