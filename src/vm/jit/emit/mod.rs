//! Translates a region to Cranelift's IR.

mod arithmetic;
mod control;
mod flags;
mod frames;
mod places;
mod values;

use std::collections::{BTreeMap, BTreeSet};
use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{
    AbiParam, Block, FuncRef, Function, InstBuilder, MemFlagsData, SigRef, Signature, StackSlot,
    StackSlotData, StackSlotKind, Value as Ssa,
};
use cranelift_codegen::isa::{CallConv, TargetFrontendConfig};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};

use self::places::Buffer;
use super::analysis::{Kind, Kinds, Registers};
use super::region::Region;
use super::runtime::{self, BoundSite, Context};
use super::step::Step;
use crate::isa::{Address, Op, REGISTER_COUNT, Register, Slot, Word};
use crate::vm::machine::Machine;
use crate::vm::program::Bound;

/// Every access is to memory that we own and have checked.
const TRUSTED: MemFlagsData = MemFlagsData::trusted();

/// The machine's counters that live in variables, and are stored only on the way out. Those of
/// frames stay in the machine: as variables they would crowd out the program's own.
const COUNTERS: [usize; 2] = [offset_of!(Machine, stack.height), offset_of!(Machine, depth)];

/// An index into [`COUNTERS`].
#[derive(Clone, Copy)]
enum Counter {
    StackHeight,
    Depth,
}

struct Emitter<'a> {
    builder: FunctionBuilder<'a>,
    region: &'a Region,
    /// The number of instructions in the module.
    end: Address,
    sites: BTreeMap<Address, &'a BoundSite>,
    /// Two words in, one out: the signature of the function, and of all that it calls.
    signature: SigRef,
    shield: FuncRef,
    shield_words: StackSlot,
    context: Ssa,
    machine: Ssa,

    /// A register's value is in one of these while its kind is known.
    ints: [Variable; REGISTER_COUNT],
    floats: [Variable; REGISTER_COUNT],
    horizon: Variable,
    /// Where each buffer starts.
    starts: [Variable; Buffer::ALL.len()],
    /// None unless the region needs them, since each takes a machine register.
    counters: Vec<Variable>,

    /// The block of each address that something jumps to.
    blocks: BTreeMap<Address, Block>,
    /// Those of them that a jump has been built to so far.
    jumped_to: BTreeSet<Address>,
    /// The blocks that compare the fuel. Each first moves the horizon as its loop's own jump would,
    /// and other ways in make up for that. The loop then closes with a single branch.
    checkpoints: BTreeMap<Address, i64>,
    /// Takes the address to leave at.
    epilogue: Block,
    /// The blocks that leave at an address, to be filled in at the end.
    exits: BTreeMap<Address, Block>,
    /// The same, for entries whose registers hold other kinds than were assumed.
    refusals: Vec<(Address, Block)>,
    /// Take the address that a `ret`, or a jump through a register, goes to.
    returns: Option<Block>,
    computed_jumps: Option<Block>,

    /// The instruction that is being translated, and what is known so far.
    at: Address,
    kinds: Kinds,
    /// The registers whose numbers are newer in their variables than in the machine.
    unstored: Registers,
    newest: Option<frames::Newest>,
    /// Whether the blocks being built are off the hot path.
    is_rare: bool,
}

/// Fills in `function`. It points into the result, which must live as long as it does.
pub(super) fn translate(
    program: &Bound,
    region: &Region,
    function: &mut Function,
    shield: FuncRef,
    target: TargetFrontendConfig,
) -> Box<[BoundSite]> {
    let bind =
        |(at, node): (&Address, &super::region::Node)| Some((*at, bind_site(program, node.step)?));
    let (addresses, sites): (Vec<Address>, Vec<BoundSite>) =
        region.nodes.iter().filter_map(bind).unzip();
    let sites = sites.into_boxed_slice();

    function.signature = two_words_to_one(target);
    let signature = function.import_signature(two_words_to_one(target));
    let mut scratch = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(function, &mut scratch);
    let start = builder.create_block();
    builder.append_block_params_for_function_params(start);
    builder.switch_to_block(start);
    let (argument, entry) = (builder.block_params(start)[0], builder.block_params(start)[1]);
    let context = builder.ins().load(I64, TRUSTED, argument, offset_of!(Context, own) as i32);

    let uses_stack = region.nodes.values().any(|node| places::uses_stack(&node.step));
    let counters = if uses_stack { COUNTERS.len() } else { 0 };
    let mut emitter = Emitter {
        region,
        end: program.module().end(),
        sites: addresses.into_iter().zip(&sites).collect(),
        signature,
        shield,
        shield_words: builder.create_sized_stack_slot(StackSlotData::new(
            StackSlotKind::ExplicitSlot,
            24,
            3,
        )),
        context,
        machine: builder.ins().load(I64, TRUSTED, context, offset_of!(Context, machine) as i32),
        ints: std::array::from_fn(|_| builder.declare_var(I64)),
        floats: std::array::from_fn(|_| builder.declare_var(F64)),
        horizon: builder.declare_var(I64),
        starts: Buffer::ALL.map(|_| builder.declare_var(I64)),
        counters: (0..counters).map(|_| builder.declare_var(I64)).collect(),
        blocks: BTreeMap::new(),
        jumped_to: BTreeSet::new(),
        checkpoints: BTreeMap::new(),
        epilogue: builder.create_block(),
        exits: BTreeMap::new(),
        refusals: Vec::new(),
        returns: None,
        computed_jumps: None,
        at: region.root,
        kinds: Kinds::default(),
        unstored: Registers::default(),
        newest: None,
        is_rare: false,
        builder,
    };
    emitter.prologue(entry);
    emitter.body();
    emitter.dispatchers();
    emitter.ways_out();
    emitter.builder.seal_all_blocks();
    emitter.builder.finalize(target);
    sites
}

fn two_words_to_one(target: TargetFrontendConfig) -> Signature {
    let word = AbiParam::new(I64);
    Signature { params: vec![word; 2], returns: vec![word], call_conv: target.default_call_conv }
}

/// A function that keeps every register. Its argument points at three words: a function to call,
/// and that one's arguments.
///
/// The register allocator does not know that a call is rare. One plain call in a cold block would
/// move a whole loop's variables to the stack.
pub(super) fn shield(target: TargetFrontendConfig) -> Function {
    let mut function = Function::new();
    function.signature = Signature::new(CallConv::PreserveAll);
    function.signature.params = vec![AbiParam::new(I64)];
    let callee = function.import_signature(two_words_to_one(target));
    let mut scratch = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(&mut function, &mut scratch);
    let start = builder.create_block();
    builder.append_block_params_for_function_params(start);
    builder.switch_to_block(start);
    let words = builder.block_params(start)[0];
    let [target_function, arguments @ ..] =
        [0, 8, 16].map(|offset| builder.ins().load(I64, TRUSTED, words, offset));
    builder.ins().call_indirect(callee, target_function, &arguments);
    builder.ins().return_(&[]);
    builder.seal_all_blocks();
    builder.finalize(target);
    function
}

fn bind_site(program: &Bound, step: Step) -> Option<BoundSite> {
    let Step::Native { site, to } = step else { return None };
    let site = program.module().site(site as usize)?;
    let native = program.natives.get(site.native)?.clone()?;
    Some(BoundSite { native, registers: site.arguments.into(), destination: to.map(Slot::from) })
}

impl Emitter<'_> {
    fn body(&mut self) {
        // Whether the block being built goes on into the next instruction.
        let mut is_open = false;
        for (at, node) in &self.region.nodes {
            if is_open {
                self.store_all_but(node.facts.deferred);
            }
            (self.at, self.kinds, self.unstored) = (*at, node.facts.kinds, node.facts.deferred);
            match self.blocks.get(at).copied() {
                // No jump leads here after all, so what we know of the frame still holds.
                Some(_)
                    if is_open
                        && !self.checkpoints.contains_key(at)
                        && !self.jumped_to.contains(at) => {}
                Some(block) => {
                    if is_open {
                        self.jump(*at, 0);
                    }
                    self.begin_block(block);
                }
                None if is_open => {}
                // A jump that was translated with its comparison.
                None => continue,
            }
            is_open = self.step(node.step);
            self.kinds = node.facts.kinds.after(node.step);
            if is_open && !self.region.nodes.contains_key(&at.next()) {
                self.jump(at.next(), 0);
                is_open = false;
            }
        }
    }

    /// Translates one instruction, and returns whether control goes on in the current block.
    fn step(&mut self, step: Step) -> bool {
        let word = |op, to, from| Word::new(op).with_register(0, to).with_register(1, from);
        match step {
            Step::SetInt { to, int } => {
                let int = self.constant(int);
                self.write(to, Kind::Int, int);
            }
            Step::SetFloat { to, float } => {
                let float = self.builder.ins().f64const(float);
                self.write(to, Kind::Float, float);
            }
            Step::SetText { to, index } => {
                self.execute(word(Op::MovText, to, Register::R0).with_immediate(index))
            }
            Step::TypeOf { to, from } => self.execute(word(Op::Typeof, to, from)),
            Step::Negate { to, from } if self.kinds[from] == Kind::Any => {
                self.execute(word(Op::Neg, to, from))
            }
            Step::Negate { to, from } => self.negate(to, from),
            Step::Move { to, from } => self.mov(to, from),
            Step::Read { to, from, expected } => self.read_place(to, from, expected),
            Step::Write { to, from } => self.write_place(to, from),
            Step::Int { op, to, left, right } => self.int_operation(op, to, left, right),
            Step::Float { op, to, left, right } => self.float_operation(op, to, left, right),
            Step::AddToLocal { slot, by } => self.add_to_local(slot, by),
            Step::Duplicate { depth, count } => self.duplicate(depth, count),
            Step::Swap => self.swap(),
            Step::Drop => self.drop_top(),
            Step::Enter { locals } => self.enter(locals),
            Step::Leave => self.leave_frame(),
            Step::Native { .. } if self.sites.contains_key(&self.at) => {
                let site = self
                    .constant(std::ptr::from_ref(self.sites[&self.at]).expose_provenance() as i64);
                self.call_or_leave(runtime::call_native as *const (), site);
            }
            _ => return self.control(step),
        }
        true
    }

    fn execute(&mut self, word: Word) {
        let word = self.constant(i64::from_le_bytes(word.to_raw()));
        self.call_or_leave(runtime::execute as *const (), word);
    }

    fn call(&mut self, function: *const (), first: Ssa, second: Ssa) -> Ssa {
        let function = self.constant(function.expose_provenance() as i64);
        let call = self.builder.ins().call_indirect(self.signature, function, &[first, second]);
        self.builder.inst_results(call)[0]
    }

    /// Slower than a plain call, but costs nothing when it is not made.
    fn call_rarely(&mut self, function: *const (), first: Ssa, second: Ssa) {
        let function = self.constant(function.expose_provenance() as i64);
        // Through memory, since each register that a call insists on splits some variable's range.
        let slot = self.builder.ins().stack_addr(I64, self.shield_words, 0);
        for (offset, word) in [(0, function), (8, first), (16, second)] {
            self.set_field(slot, offset, word);
        }
        self.builder.ins().call(self.shield, &[slot]);
    }

    fn call_or_leave(&mut self, function: *const (), argument: Ssa) {
        let context = self.own_context();
        let answer = self.call(function, context, argument);
        let refused = self.test(IntCC::NotEqual, answer, runtime::DONE as i64);
        self.leave_if(refused);
    }

    /// The context, to pass to a function.
    fn own_context(&mut self) -> Ssa {
        self.field(self.context, offset_of!(Context, own))
    }

    fn constant(&mut self, int: i64) -> Ssa {
        self.builder.ins().iconst(I64, int)
    }

    fn plus(&mut self, value: Ssa, int: i64) -> Ssa {
        self.builder.ins().iadd_imm_s(value, int)
    }

    fn test(&mut self, condition: IntCC, value: Ssa, int: i64) -> Ssa {
        self.builder.ins().icmp_imm_s(condition, value, int)
    }

    fn field(&mut self, base: Ssa, offset: usize) -> Ssa {
        self.builder.ins().load(I64, TRUSTED, base, offset as i32)
    }

    fn set_field(&mut self, base: Ssa, offset: usize, value: Ssa) {
        self.builder.ins().store(TRUSTED, value, base, offset as i32);
    }

    fn counter(&mut self, counter: Counter) -> Ssa {
        self.builder.use_var(self.counters[counter as usize])
    }

    fn set_counter(&mut self, counter: Counter, value: Ssa) {
        self.builder.def_var(self.counters[counter as usize], value);
    }

    /// Builds `rare` off the hot path for when `condition` holds, and `usual` for when not.
    fn either(
        &mut self,
        condition: Ssa,
        rare: impl FnOnce(&mut Self),
        usual: impl FnOnce(&mut Self),
    ) {
        let [rare_block, usual_block, after] = [(); 3].map(|()| self.builder.create_block());
        self.builder.ins().brif(condition, rare_block, &[], usual_block, &[]);
        self.start(usual_block);
        usual(self);
        self.builder.ins().jump(after, &[]);
        let was_rare = std::mem::replace(&mut self.is_rare, true);
        self.start(rare_block);
        rare(self);
        self.is_rare = was_rare;
        self.builder.ins().jump(after, &[]);
        self.start(after);
    }

    /// Goes on in a block whose ways in are all built.
    fn start(&mut self, block: Block) {
        if self.is_rare {
            self.builder.set_cold_block(block);
        }
        self.builder.seal_block(block);
        self.builder.switch_to_block(block);
    }
}
