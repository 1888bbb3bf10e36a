//! Reading and writing values and registers, by the layout that `#[repr(u64)]` gives them.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{InstBuilder, Value as Ssa};

use super::{Emitter, TRUSTED};
use crate::isa::Register;
use crate::value::Value;
use crate::vm::jit::analysis::{Kind, Registers};
use crate::vm::jit::runtime;
use crate::vm::machine::Machine;

pub(super) const VALUE_BYTES: usize = size_of::<Value>();
/// The tag comes first, and then this.
pub(super) const PAYLOAD: usize = 8;
pub(super) const INT_TAG: i64 = 0;
const FLOAT_TAG: i64 = 1;
const JSON_TAG: i64 = 3;
/// Inside a JSON value, which has a tag and a payload of its own.
const NULL_TAG: i64 = 0;
const BOOL_TAG: i64 = 1;

/// Where a value lies: a pointer and a constant offset from it.
#[derive(Clone, Copy)]
pub(super) struct Spot(pub Ssa, pub usize);

fn tag_of(kind: Kind) -> i64 {
    if kind == Kind::Float { FLOAT_TAG } else { INT_TAG }
}

impl Emitter<'_> {
    pub(super) fn spot_of(&self, register: Register) -> Spot {
        Spot(self.machine, offset_of!(Machine, registers) + register.index() * VALUE_BYTES)
    }

    pub(super) fn pointer(&mut self, spot: Spot) -> Ssa {
        self.plus(spot.0, spot.1 as i64)
    }

    pub(super) fn tag(&mut self, spot: Spot) -> Ssa {
        self.field(spot.0, spot.1)
    }

    /// The number in a spot. Anything of another kind makes us leave.
    pub(super) fn guarded(&mut self, spot: Spot, kind: Kind) -> Ssa {
        let tag = self.tag(spot);
        let differs = self.test(IntCC::NotEqual, tag, tag_of(kind));
        self.leave_if(differs);
        let bits = if kind == Kind::Float { F64 } else { I64 };
        self.builder.ins().load(bits, TRUSTED, spot.0, (spot.1 + PAYLOAD) as i32)
    }

    /// Notes that a register holds this number.
    pub(super) fn remember(&mut self, register: Register, kind: Kind, number: Ssa) {
        let variables = if kind == Kind::Float { &self.floats } else { &self.ints };
        self.builder.def_var(variables[register.index()], number);
        self.kinds[register] = kind;
    }

    /// A register's number, if its kind is known.
    pub(super) fn known(&mut self, register: Register) -> Option<(Kind, Ssa)> {
        let variables = match self.kinds[register] {
            Kind::Int => &self.ints,
            Kind::Float => &self.floats,
            Kind::Any => return None,
        };
        Some((self.kinds[register], self.builder.use_var(variables[register.index()])))
    }

    pub(super) fn int(&mut self, register: Register) -> Ssa {
        if let Some((Kind::Int, int)) = self.known(register) {
            return int;
        }
        let int = self.guarded(self.spot_of(register), Kind::Int);
        self.remember(register, Kind::Int, int);
        int
    }

    /// A register's number as a float.
    pub(super) fn float(&mut self, register: Register) -> Ssa {
        match self.known(register) {
            Some((Kind::Float, float)) => float,
            Some((_, int)) => self.builder.ins().fcvt_from_sint(F64, int),
            None => {
                let (spot, result) = (self.spot_of(register), self.builder.declare_var(F64));
                let tag = self.tag(spot);
                let is_other = self.test(IntCC::NotEqual, tag, FLOAT_TAG);
                let promote = |this: &mut Self| {
                    let int = this.guarded(spot, Kind::Int);
                    let float = this.builder.ins().fcvt_from_sint(F64, int);
                    this.builder.def_var(result, float);
                };
                self.either(is_other, promote, |this| {
                    let float =
                        this.builder.ins().load(F64, TRUSTED, spot.0, (spot.1 + PAYLOAD) as i32);
                    this.builder.def_var(result, float);
                });
                self.builder.use_var(result)
            }
        }
    }

    /// Puts a number where a value of kind `old` is.
    pub(super) fn store_number(&mut self, spot: Spot, old: Kind, kind: Kind, number: Ssa) {
        self.retag(spot, old, kind);
        self.set_field(spot.0, spot.1 + PAYLOAD, number);
    }

    fn retag(&mut self, spot: Spot, old: Kind, kind: Kind) {
        let retag = |this: &mut Self| {
            let tag = this.constant(tag_of(kind));
            this.set_field(spot.0, spot.1, tag);
        };
        if old == Kind::Any {
            let tag = self.tag(spot);
            let differs = self.test(IntCC::NotEqual, tag, tag_of(kind));
            let clear = |this: &mut Self| {
                let holds_memory = this.test(IntCC::UnsignedGreaterThan, tag, FLOAT_TAG);
                this.either(holds_memory, |this| this.release(spot), |_| {});
                retag(this);
            };
            self.either(differs, clear, |_| {});
        } else if old != kind {
            retag(self);
        }
    }

    pub(super) fn release(&mut self, spot: Spot) {
        let (pointer, one) = (self.pointer(spot), self.constant(1));
        self.call_rarely(runtime::release as *const (), pointer, one);
    }

    pub(super) fn write(&mut self, register: Register, kind: Kind, number: Ssa) {
        self.retag(self.spot_of(register), self.kinds[register], kind);
        self.remember(register, kind, number);
        self.unstored = self.unstored.iter().chain([register]).collect();
    }

    /// Brings the machine up to date, apart from the registers that may stay `deferred`.
    pub(super) fn store_all_but(&mut self, deferred: Registers) {
        for register in self.unstored.without(deferred).iter() {
            if let Some((_, number)) = self.known(register) {
                let Spot(machine, offset) = self.spot_of(register);
                self.set_field(machine, offset + PAYLOAD, number);
            }
        }
    }

    /// Copies a value of any kind between two different spots.
    pub(super) fn copy(&mut self, to: Spot, from: Spot) {
        self.transfer(to, from, runtime::copy as *const (), FLOAT_TAG);
    }

    /// Moves a value of any kind, and leaves some int behind.
    pub(super) fn take(&mut self, to: Spot, from: Spot) {
        self.transfer(to, from, runtime::take as *const (), INT_TAG);
    }

    /// Copies the bits while no tag is above `plain_tag`, and otherwise calls `function`.
    fn transfer(&mut self, to: Spot, from: Spot, function: *const (), plain_tag: i64) {
        let (old_tag, tag) = (self.tag(to), self.tag(from));
        let both = self.builder.ins().bor(old_tag, tag);
        let needs_call = self.test(IntCC::UnsignedGreaterThan, both, plain_tag);
        let call = |this: &mut Self| {
            let (to, from) = (this.pointer(to), this.pointer(from));
            this.call(function, to, from);
        };
        self.either(needs_call, call, |this| {
            let payload = this.field(from.0, from.1 + PAYLOAD);
            this.set_field(to.0, to.1, tag);
            this.set_field(to.0, to.1 + PAYLOAD, payload);
        });
    }

    pub(super) fn mov(&mut self, to: Register, from: Register) {
        match self.known(from) {
            Some((kind, number)) => self.write(to, kind, number),
            None if to == from => {}
            None => self.copy(self.spot_of(to), self.spot_of(from)),
        }
    }

    /// Whether a register holds JSON `null` or `false`.
    pub(super) fn is_false(&mut self, register: Register) -> Ssa {
        let spot = self.spot_of(register);
        let (tag, inner) = (self.tag(spot), self.field(spot.0, spot.1 + PAYLOAD));
        let truth = self.builder.ins().load(I8, TRUSTED, spot.0, (spot.1 + 2 * PAYLOAD) as i32);
        let [is_json, is_null, is_bool, is_zero] =
            [(tag, JSON_TAG), (inner, NULL_TAG), (inner, BOOL_TAG), (truth, 0)]
                .map(|(value, int)| self.test(IntCC::Equal, value, int));
        let is_bool_false = self.builder.ins().band(is_bool, is_zero);
        let is_either = self.builder.ins().bor(is_null, is_bool_false);
        self.builder.ins().band(is_json, is_either)
    }
}

#[cfg(test)]
#[allow(unsafe_code)]
mod tests {
    use super::*;
    use crate::value::Json;

    #[test]
    fn the_tags_are_those_of_real_values() {
        // SAFETY: with `repr(u64)` a value starts with its tag, and so does a JSON payload.
        let word = |value: &Value, at| unsafe {
            std::ptr::from_ref(value).byte_add(at).cast::<i64>().read()
        };
        let [null, bool] = [Json::NULL, Json::from(false)].map(Value::from);
        assert_eq!([word(&7.into(), 0), word(&7.into(), PAYLOAD)], [INT_TAG, 7]);
        assert_eq!([word(&0.5.into(), 0), word(&null, 0)], [FLOAT_TAG, JSON_TAG]);
        assert_eq!([word(&null, PAYLOAD), word(&bool, PAYLOAD)], [NULL_TAG, BOOL_TAG]);
        assert!(word(&"".into(), 0) > FLOAT_TAG);
    }
}
