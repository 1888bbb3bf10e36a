//! Calls of natives.
//!
//! An intrinsic's usual case is written inline. Any other case calls the runtime and goes on, so it
//! costs a call rather than a side exit. The code exits only for a call that is sure to fail, and
//! for the first use of a long literal.

use super::emitter::Emitter;
use super::floats::{Rounding, XMM0};
use super::variable::{RESULT, Variable};
use crate::flow::{Instruction, NativeCall};
use crate::isa::signature::Intrinsic;
use crate::isa::{Argument, Literal, Op, Slot};
use crate::value::layout::{TAIL, kind, tag};
use crate::value::types::{ANY, BOOL, FLOAT, INT, JSON_INT, JSON_STR, NULL, STR, Types};
use crate::vm::intrinsics::Arguments;
use crate::vm::jit::runtime::{self, CallIntrinsic, Callee, GO_ON, Helper, Site};
use crate::vm::jit::x64::Condition::{Above, Equal, Greater, Less, NotEqual};
use crate::vm::jit::x64::Gpr::{Rax, Rcx, Rdx, Rsi};
use crate::vm::jit::x64::{Alu, Label, Memory, Operand, Sse};
use crate::vm::site::BoundSite;

/// These always allocate or search, so their operands need not be readied for inline code.
macro_rules! never_inline {
    () => {
        Intrinsic::JsonArray
            | Intrinsic::JsonObject
            | Intrinsic::StringCodeAt
            | Intrinsic::StringLen
            | Intrinsic::StringSlice
            | Intrinsic::StringConcat
            | Intrinsic::StringFromInt
            | Intrinsic::StringFrom
            | Intrinsic::StringEscapeHtml
    };
}

/// One call, with the types of its result.
#[derive(Clone, Copy)]
pub(super) struct Call<'a> {
    instruction: &'a Instruction<'a>,
    /// An index into the region's sites.
    site: usize,
    intrinsic: Option<Intrinsic>,
    result: Types,
}

impl<'a> Emitter<'a> {
    pub(super) fn native(
        &mut self,
        instruction: &Instruction<'a>,
        native: &NativeCall<'a>,
    ) -> Option<()> {
        let Instruction { op, word, .. } = *instruction;
        let gives_what_is_taken = (op != Op::Ncall) == native.signature.result.may_be(ANY);
        let intrinsic = native.intrinsic().filter(|_| gives_what_is_taken);
        let result = if op.tries() { ANY } else { self.state.types.result_of_call(native) };
        for argument in native.arguments {
            if let Argument::Literal(Literal::Text(index)) = argument {
                self.assume_literal(index);
            }
        }

        let function = self.code.natives.get(native.native)?.as_ref()?;
        let resident = |position, literal| self.slot_for(position, literal)?.slot();
        let bound = BoundSite::new(function, native.arguments, resident)?;
        let call = Call { instruction, site: self.tables.sites.len(), intrinsic, result };
        let register = instruction.destination().map(Slot::from);
        self.tables.sites.push(Site { bound, word: word.to_raw(), destination: register, result });
        match intrinsic.filter(|it| !matches!(it, never_inline!())) {
            Some(intrinsic) => {
                let (to, arguments) = self.inline_operands(instruction, native)?;
                self.intrinsic(intrinsic, call, to, &arguments);
                self.store_result();
            }
            None => self.call_runtime(call),
        }
        Some(())
    }

    fn intrinsic(
        &mut self,
        intrinsic: Intrinsic,
        call: Call<'_>,
        to: Variable,
        arguments: &[Variable],
    ) {
        let [a, b, c] = [0, 1, 2].map(|at| arguments.get(at).copied().unwrap_or(RESULT));
        let (result, last) = (call.result, arguments.last().copied().unwrap_or(RESULT));
        let keys = arguments.get(1..).unwrap_or_default();
        let inner_keys = &keys[..keys.len().saturating_sub(1)];
        match intrinsic {
            Intrinsic::JsonNull => self.write_packed(to, NULL, kind::NULL, 0),
            Intrinsic::JsonBool => {
                self.asm.mov(Rax, kind::TRUE);
                self.asm.cmp(self.number(a), 1);
                self.asm.alu(Alu::SubWithBorrow, Rax, 0);
                self.write_packed(to, BOOL, Rax, 0);
            }
            Intrinsic::JsonFromInt => {
                self.asm.mov(Rcx, self.number(a));
                self.write_packed(to, JSON_INT, kind::INT, Rcx);
            }
            Intrinsic::JsonFromStr => self.copy_packed(to, JSON_STR, self.head(a)),
            Intrinsic::JsonToInt
            | Intrinsic::JsonToFloat
            | Intrinsic::JsonToBool
            | Intrinsic::JsonToStr => {
                self.convert(intrinsic, to, self.head(a), (to == a).then_some(a));
            }
            Intrinsic::JsonGet => match self.conversion_after(to) {
                Some(conversion) => self.get_and_convert(to, a, b, conversion),
                None => self.inline(call, |this, native| this.get(to, a, b, native)),
            },
            Intrinsic::JsonAt => match self.plan.guesses[self.id] {
                guess @ (INT | FLOAT) => self.at_guessed(to, a, keys, guess),
                _ => self.inline(call, |this, native| this.at(to, a, keys, result, native)),
            },
            Intrinsic::JsonPut if to == a && !keys.contains(&a) => {
                self.inline(call, |this, native| this.put(a, inner_keys, last, result, native));
            }
            Intrinsic::JsonAppend if to == a && !keys.contains(&a) => {
                self.inline(call, |this, native| this.append(a, inner_keys, last, result, native));
            }
            Intrinsic::JsonHas => self.inline(call, |this, native| this.has(to, a, b, native)),
            Intrinsic::JsonLen => {
                self.inline(call, |this, native| this.array_length(to, a, native))
            }
            Intrinsic::JsonSet if to == a && a != c => {
                self.inline(call, |this, native| this.set(a, b, c, call.result, native));
            }
            Intrinsic::JsonPush if to == a && a != b => {
                self.inline(call, |this, native| this.push_item(a, b, native));
            }
            Intrinsic::StringEquals => {
                self.inline(call, |this, native| this.equals(to, a, b, native))
            }

            Intrinsic::MathSqrt => self.sqrt(to, a),
            Intrinsic::MathToFloat => {
                let float = self.float_in_xmm(a, XMM0);
                self.write_number(to, FLOAT, float);
            }
            Intrinsic::MathAbs if matches!(self.types(a), INT | FLOAT) => self.abs(to, a),
            Intrinsic::MathMin if result == INT => self.pick_int(to, a, b, Greater),
            Intrinsic::MathMax if result == INT => self.pick_int(to, a, b, Less),
            Intrinsic::MathMin | Intrinsic::MathMax if result == FLOAT => {
                let operation = if intrinsic == Intrinsic::MathMin { Sse::Min } else { Sse::Max };
                self.inline(call, |this, native| this.pick_float(to, [a, b], operation, native));
            }
            Intrinsic::MathFloor if self.types(a) == FLOAT => self.round(to, a, Rounding::Down),
            Intrinsic::MathCeil if self.types(a) == FLOAT => self.round(to, a, Rounding::Up),
            Intrinsic::MathToInt if self.types(a) == FLOAT => {
                self.round(to, a, Rounding::TowardZero)
            }

            Intrinsic::ArenaGet => {
                self.inline(call, |this, native| {
                    this.arena_read(to, a, Some(b), call.result, native)
                });
            }
            Intrinsic::ArenaLoad => {
                self.inline(call, |this, native| this.arena_read(to, a, None, call.result, native));
            }
            Intrinsic::ArenaSet => {
                self.inline(call, |this, native| this.arena_write(a, Some(b), c, native));
            }
            Intrinsic::ArenaStore => {
                self.inline(call, |this, native| this.arena_write(a, None, b, native))
            }

            // Besides `never_inline!`, these are calls whose operands fit no inline case above.
            never_inline!()
            | Intrinsic::JsonSet
            | Intrinsic::JsonPush
            | Intrinsic::JsonPut
            | Intrinsic::JsonAppend
            | Intrinsic::MathAbs
            | Intrinsic::MathMin
            | Intrinsic::MathMax
            | Intrinsic::MathFloor
            | Intrinsic::MathCeil
            | Intrinsic::MathToInt => self.call_runtime(call),
        }
    }

    /// Writes an inline fast path, with a call of the runtime as its slow path. `usual` gets the
    /// slow path's label, and may jump there only before it has changed anything.
    fn inline(&mut self, call: Call<'_>, usual: impl FnOnce(&mut Self, Label)) {
        let done = self.asm.label();
        let native = self.cold(|this| {
            this.call_runtime(call);
            this.asm.jump(done);
        });
        usual(self, native);
        self.store_result();
        self.asm.bind(done);
    }

    /// The runtime works on the locals themselves, and not on their aliases.
    fn call_runtime(&mut self, Call { instruction, site, intrinsic, result }: Call<'_>) {
        let (destination, is_to_local) =
            (instruction.destination(), instruction.effect().local.is_some());
        self.state.unstored = None;
        for (position, argument) in instruction.call.iter().flat_map(|it| it.arguments).enumerate()
        {
            if let Argument::Literal(literal) = argument {
                self.fill_slot(position, literal);
            }
        }
        let registers = instruction.call.iter().flat_map(NativeCall::registers);
        registers.chain(destination).for_each(|register| self.spill(register.into()));
        let callee =
            Callee { site: site as u32, destination: destination.map_or(0, |it| it as u32) };
        self.asm.mov_constant(Rsi, callee.to_bits());
        let bound = &self.tables.sites[site].bound;
        let arguments = Arguments::new(&bound.slots).filter(|_| bound.is_direct() && !is_to_local);
        let helper = intrinsic.zip(arguments).map(|(intrinsic, arguments)| {
            self.asm.mov_constant(Rdx, arguments.0.cast_signed());
            intrinsic.select::<CallIntrinsic>()
        });
        self.call_helper(helper.unwrap_or(runtime::call_native as Helper));
        if instruction.op.tries() {
            self.load_outcome();
        }

        // Whether or not the native has written the destination, its place is up to date.
        let destination = destination.map(Variable::from);
        destination.inspect(|to| self.set_types(*to, ANY));
        self.asm.cmp(Rax, GO_ON as i32);
        self.leave_if(NotEqual);
        destination.inspect(|to| self.reload(*to, result));
    }

    /// Copies the two words at `head` to a register.
    pub(super) fn copy_packed(&mut self, to: Variable, types: Types, head: Memory) {
        if head == self.head(to) {
            self.asm.mov(self.place(to), if types == STR { tag::STR } else { tag::JSON });
            return self.set_types(to, types);
        }
        // The words may lie inside the destination's old value, so read them before releasing that.
        self.asm.mov(Rax, head);
        self.asm.mov(Rcx, head.plus(TAIL));
        self.retain(head, types);
        self.write_packed(to, types, Rax, Rcx);
    }

    /// Converts the JSON value at `head`. `own` is the source register, if it is also `to`.
    pub(super) fn convert(
        &mut self,
        conversion: Intrinsic,
        to: Variable,
        head: Memory,
        own: Option<Variable>,
    ) {
        let tail = head.plus(TAIL);
        if conversion == Intrinsic::JsonToStr {
            self.asm.test8(head, kind::TEXT);
            self.leave_if(Equal);
            return self.copy_packed(to, STR, head);
        }
        let (types, number) = if conversion == Intrinsic::JsonToFloat {
            let from_int = |this: &mut Self| {
                this.asm.cmp8(head, kind::INT);
                this.leave_if(NotEqual);
                this.asm.int_to_float(XMM0, tail);
            };
            self.asm.cmp8(head, kind::FLOAT);
            self.either(NotEqual, from_int, |this| this.asm.mov(XMM0, tail));
            (FLOAT, XMM0.into())
        } else if conversion == Intrinsic::JsonToBool {
            self.asm.load8(Rax, head);
            self.asm.sub(Rax, kind::FALSE);
            self.asm.cmp(Rax, 1);
            self.leave_if(Above);
            (INT, Rax.into())
        } else {
            self.asm.cmp8(head, kind::INT);
            self.leave_if(NotEqual);
            self.asm.mov(Rax, tail);
            (INT, Operand::from(Rax))
        };
        // A value that was just found to be a scalar has nothing to release.
        own.inspect(|register| self.set_types(*register, NULL));
        self.write_number(to, types, number);
    }

    /// The next instruction's intrinsic, if it converts this register in place and is no jump
    /// target. Such a conversion can be fused with the current instruction.
    fn conversion_after(&self, register: Variable) -> Option<Intrinsic> {
        let next = self.current().next.filter(|next| !self.plan.is_join[*next])?;
        let instruction = self.plan.graph.nodes[next].instruction()?;
        let register = register.register()?;
        let call = instruction.call.filter(|it| it.arguments.eq([Argument::Register(register)]))?;
        let conversions = [
            Intrinsic::JsonToInt,
            Intrinsic::JsonToFloat,
            Intrinsic::JsonToBool,
            Intrinsic::JsonToStr,
        ];
        let is_in_place = instruction.destination() == Some(register);
        call.intrinsic().filter(|it| is_in_place && conversions.contains(it))
    }

    /// Two short texts are equal exactly when their words are. Long text needs the runtime.
    fn equals(&mut self, to: Variable, left: Variable, right: Variable, native: Label) {
        self.asm.mov(Rax, self.head(left));
        self.asm.mov(Rcx, self.head(right));
        self.asm.mov(Rdx, Rax);
        self.asm.alu(Alu::Or, Rdx, Rcx);
        self.asm.test8(Rdx, kind::COUNTED);
        self.asm.jump_if(NotEqual, native);
        self.asm.alu(Alu::Xor, Rax, Rcx);
        self.asm.mov(Rcx, self.tail(left));
        self.asm.alu(Alu::Xor, Rcx, self.tail(right));
        self.asm.alu(Alu::Or, Rcx, Rax);
        self.asm.mov(Rax, 0);
        self.asm.set8(Equal, Rax);
        self.write_number(to, INT, Rax);
    }
}
