//! Calls of natives.
//!
//! An intrinsic's usual case is written inline. Where that does not apply, the code calls the
//! runtime and goes on, so an unusual case costs a call and never a side exit. Only a case that
//! is sure to fail leaves.

use super::Emitter;
use super::floats::{Rounding, XMM0};
use crate::flow::{Instruction, NativeCall};
use crate::isa::{Register, Slot};
use crate::signature::Intrinsic;
use crate::value::layout::{TAIL, kind, tag};
use crate::value::types::{ANY, BOOL, FLOAT, INT, JSON_INT, JSON_STR, NULL, STR, Types};
use crate::vm::intrinsics::Arguments;
use crate::vm::jit::runtime::{self, CallIntrinsic, GO_ON, Helper, Operands, Site};
use crate::vm::jit::snapshot::Cause;
use crate::vm::jit::x64::Condition::{Above, Equal, Greater, Less, NotEqual};
use crate::vm::jit::x64::Gpr::{Rax, Rcx, Rdx, Rsi};
use crate::vm::jit::x64::{Alu, Label, Memory, Operand, Sse};

/// One call, with the types of its result.
#[derive(Clone, Copy)]
pub(super) struct Call<'a> {
    native: &'a NativeCall<'a>,
    destination: Option<Register>,
    pub result: Types,
}

impl Call<'_> {
    /// The intrinsic, if the instruction takes its result just where it has one.
    fn intrinsic(&self) -> Option<Intrinsic> {
        let signature = self.native.signature;
        signature.intrinsic.filter(|_| self.destination.is_some() == signature.result.may_be(ANY))
    }
}

impl<'a> Emitter<'a> {
    pub(super) fn native(&mut self, instruction: &Instruction<'a>, native: &NativeCall<'a>) {
        let result = self.state.types.result_of(instruction, ANY);
        let call = Call { native, destination: instruction.destination(), result };
        let Some(intrinsic) = call.intrinsic() else { return self.call_runtime(call) };
        let to = instruction.word.register(0);
        let [a, b, c] =
            [0, 1, 2].map(|at| Register::from_bits(*native.arguments.get(at).unwrap_or(&0)));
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

            // These allocate, search or depend on types that are not known here.
            Intrinsic::JsonArray
            | Intrinsic::JsonObject
            | Intrinsic::JsonSet
            | Intrinsic::JsonPush
            | Intrinsic::StringLen
            | Intrinsic::StringSlice
            | Intrinsic::StringConcat
            | Intrinsic::StringFromInt
            | Intrinsic::MathAbs
            | Intrinsic::MathMin
            | Intrinsic::MathMax
            | Intrinsic::MathFloor
            | Intrinsic::MathCeil
            | Intrinsic::MathToInt => self.call_runtime(call),
        }
    }

    /// `usual` gets the label to go to, before it has changed anything, if the runtime is needed.
    fn inline(&mut self, call: Call<'_>, usual: impl FnOnce(&mut Self, Label)) {
        let done = self.asm.label();
        let native = self.cold(|this| {
            this.call_runtime(call);
            this.asm.jump(done);
        });
        usual(self, native);
        self.asm.bind(done);
    }

    fn call_runtime(&mut self, call: Call<'_>) {
        let Call { native, destination, result } = call;
        native.registers().chain(destination).for_each(|register| self.spill(register));
        let Some(Some(function)) = self.code.natives.get(native.native) else {
            return self.leave(Cause::Guard);
        };
        self.asm.mov(Rsi, self.tables.sites.len() as i32);
        self.tables.sites.push(Site {
            native: function.clone(),
            registers: native.arguments.into(),
            destination: destination.map(Slot::from),
            result,
        });
        let helper = call.intrinsic().map(|intrinsic| {
            let destination = destination.map_or(0, |register| register.index() as u32);
            let operands = Operands { arguments: Arguments::new(native.arguments), destination };
            self.asm.mov_constant(Rdx, operands.to_bits());
            intrinsic.select::<CallIntrinsic>()
        });
        self.call_helper(helper.unwrap_or(runtime::call_native as Helper));

        // Whether or not the native has written the destination, its place is up to date.
        destination.inspect(|to| self.set_types(*to, ANY));
        self.asm.cmp(Rax, GO_ON as i32);
        self.leave_if(NotEqual);
        destination.inspect(|to| self.reload(*to, result));
    }

    /// Copies the two words at `head` to a register.
    pub(super) fn copy_packed(&mut self, to: Register, types: Types, head: Memory) {
        if head == self.head(to) {
            self.asm.mov(self.place(to), if types == STR { tag::STR } else { tag::JSON });
            return self.set_types(to, types);
        }
        // They may belong to the register's old value, so they are read before that is released.
        self.asm.mov(Rax, head);
        self.asm.mov(Rcx, head.plus(TAIL));
        self.retain(head, types);
        self.write_packed(to, types, Rax, Rcx);
    }

    /// Converts the JSON value at `head`. `own` is the register if that is the destination too.
    pub(super) fn convert(
        &mut self,
        conversion: Intrinsic,
        to: Register,
        head: Memory,
        own: Option<Register>,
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

    /// The conversion of a register in place that comes next, if nothing else leads there.
    fn conversion_after(&self, register: Register) -> Option<Intrinsic> {
        let next = self.current().next.filter(|next| !self.plan.is_join[*next])?;
        let instruction = self.plan.graph.nodes[next].instruction()?;
        let call = instruction.call.filter(|call| call.registers().eq([register]))?;
        let conversions = [
            Intrinsic::JsonToInt,
            Intrinsic::JsonToFloat,
            Intrinsic::JsonToBool,
            Intrinsic::JsonToStr,
        ];
        let is_in_place = instruction.destination() == Some(register);
        call.signature.intrinsic.filter(|it| is_in_place && conversions.contains(it))
    }

    /// Two short texts are equal only if their words are. Any other needs the runtime.
    fn equals(&mut self, to: Register, left: Register, right: Register, native: Label) {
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
