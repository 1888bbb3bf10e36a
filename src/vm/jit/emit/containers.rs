//! The inline cases of the natives on arrays and objects.
//!
//! Each takes the label of the call to the runtime, and goes there for any other case.

use super::emitter::{Emitter, field};
use super::variable::{CURSOR, Variable};
use crate::isa::signature::Intrinsic;
use crate::value::layout::{
    CAPACITY, COUNT, DEEPEST, FIELD_BYTES, FIELD_VALUE, FIELDS, IS_EXACT, ITEM_BYTES, ITEMS,
    LENGTH, MAX_DEPTH, TAIL, kind, tag,
};
use crate::value::types::{ARRAY, BYTES, CONTAINER, FLOAT, INT, JSON, NUMBER, OBJECT, STR, Types};
use crate::value::{Array, NOTHING, Object};
use crate::vm::jit::runtime::{self, Helper, NEEDS_THE_NATIVE};
use crate::vm::jit::x64::Condition::{
    Above, AboveOrEqual, Below, BelowOrEqual, Equal, Negative, NotEqual,
};
use crate::vm::jit::x64::Gpr::{Rax, Rcx, Rdx, Rsi};
use crate::vm::jit::x64::{Label, Memory, Shift};

/// Where a search leaves the child that it found. In an object, `rsi` is then the field's address.
pub(super) const CHILD: Memory = Rsi.at(FIELD_VALUE);

/// Where a search goes if it does not find the child.
#[derive(Clone, Copy)]
pub(super) struct Otherwise {
    pub absent: Label,
    pub native: Label,
    /// Whether to call `runtime::find_field` when the inline search cannot decide. If not, the code
    /// goes to `native`, which is quicker for an update.
    pub searches: bool,
}

impl Emitter<'_> {
    /// Puts the address of a register's array or object in `rdx`.
    fn container(&mut self, register: Variable, wanted: Types, otherwise: Label) {
        // The cursor was just copied from `CHILD`. Reading the original avoids waiting for the
        // copy.
        let head = if register == CURSOR { CHILD } else { self.head(register) };
        if self.types(register) != wanted {
            self.asm.cmp8(head, if wanted == ARRAY { kind::ARRAY } else { kind::OBJECT });
            self.asm.jump_if(NotEqual, otherwise);
        }
        self.asm.mov(Rdx, head.plus(TAIL));
    }

    /// Runs one of two searches, by whether the key is an int or a string.
    pub(super) fn by_key(
        &mut self,
        key: Variable,
        native: Label,
        by_position: impl FnOnce(&mut Self),
        by_name: impl FnOnce(&mut Self),
    ) {
        match self.types(key) {
            INT => by_position(self),
            STR => by_name(self),
            _ => {
                let maybe_by_name = |this: &mut Self| {
                    this.asm.cmp(this.place(key), tag::STR);
                    this.asm.jump_if(NotEqual, native);
                    by_name(this);
                };
                self.asm.cmp(self.place(key), tag::INT);
                self.either(NotEqual, maybe_by_name, by_position);
            }
        }
    }

    /// Finds a child, and leaves it at [`CHILD`].
    pub(super) fn find(&mut self, container: Variable, key: Variable, otherwise: Otherwise) {
        self.by_key(
            key,
            otherwise.native,
            |this| this.find_item(container, key, otherwise),
            |this| this.find_field(container, key, otherwise),
        );
    }

    fn find_item(&mut self, array: Variable, index: Variable, otherwise: Otherwise) {
        self.container(array, ARRAY, otherwise.native);
        self.asm.mov(Rsi, self.number(index));
        let beyond = self.cold(|this| {
            this.asm.test(Rsi);
            this.asm.jump_if(Negative, otherwise.native);
            this.asm.jump(otherwise.absent);
        });
        self.asm.cmp(Rsi, Rdx.at(LENGTH));
        self.asm.jump_if(AboveOrEqual, beyond);
        self.asm.add(Rsi, Rsi);
        self.asm.lea(Rsi, Rdx.at(ITEMS - FIELD_VALUE).indexed(Rsi, ITEM_BYTES as u8 / 2));
    }

    /// Scans a small object's fields, comparing the two words of each key. The runtime is needed
    /// for a hash table, and for a long key with no match, since equal text may lie in another
    /// allocation.
    fn find_field(&mut self, object: Variable, key: Variable, otherwise: Otherwise) {
        let found = self.asm.label();
        let search = |this: &mut Self| {
            this.asm.lea(Rsi, this.place(object));
            this.asm.lea(Rdx, this.place(key));
            this.call_helper(runtime::find_field as Helper);
            this.asm.lea(Rsi, Rax.at(-FIELD_VALUE));
            this.asm.cmp(Rax, NEEDS_THE_NATIVE as i32);
            this.asm.jump_if(Above, found);
            this.asm.jump_if(Equal, otherwise.native);
            this.asm.jump(otherwise.absent);
        };
        let search = if otherwise.searches { self.cold(search) } else { otherwise.native };
        let not_listed = self.cold(|this| {
            this.asm.test8(Rax, kind::COUNTED);
            this.asm.jump_if(NotEqual, search);
            this.asm.jump(otherwise.absent);
        });
        self.container(object, OBJECT, otherwise.native);
        self.asm.mov(Rcx, Rdx.at(LENGTH));
        self.asm.cmp(Rcx, Object::MAX_LISTED as i32);
        self.asm.jump_if(Above, search);
        self.asm.lea(Rsi, Rdx.at(FIELDS - FIELD_BYTES));
        self.asm.shift(Shift::Left, Rcx, FIELD_BYTES.ilog2() as u8);
        self.asm.add(Rcx, Rsi);
        self.asm.mov(Rax, self.head(key));
        self.asm.mov(Rdx, self.tail(key));
        let next = self.asm.here();
        self.asm.cmp(Rsi, Rcx);
        self.asm.jump_if(Equal, not_listed);
        self.asm.add(Rsi, FIELD_BYTES);
        self.asm.cmp(Rax, Rsi.at(0));
        self.asm.jump_if(NotEqual, next);
        self.asm.cmp(Rdx, Rsi.at(TAIL));
        self.asm.jump_if(NotEqual, next);
        self.asm.bind(found);
    }

    pub(super) fn get(&mut self, to: Variable, container: Variable, key: Variable, native: Label) {
        self.find_or_null(container, key, native);
        self.copy_packed(to, JSON, CHILD);
    }

    pub(super) fn find_or_null(&mut self, container: Variable, key: Variable, native: Label) {
        let found = self.asm.label();
        let absent = self.cold(|this| {
            let nothing = std::ptr::from_ref(&NOTHING).expose_provenance();
            this.asm.mov_constant(Rsi, nothing as i64 - i64::from(FIELD_VALUE));
            this.asm.jump(found);
        });
        self.find(container, key, Otherwise { absent, native, searches: true });
        self.asm.bind(found);
    }

    /// Fuses `json.get` with the conversion after it, so that the child is never retained or
    /// stored. An absent child takes a side exit, since the conversion would fail.
    pub(super) fn get_and_convert(
        &mut self,
        to: Variable,
        container: Variable,
        key: Variable,
        conversion: Intrinsic,
    ) {
        let exit = self.side_exit();
        self.find(container, key, Otherwise { absent: exit, native: exit, searches: true });
        self.convert(conversion, to, CHILD, None);
        self.state.uncharged += 1;
        self.advance();
    }

    pub(super) fn has(&mut self, to: Variable, object: Variable, key: Variable, native: Label) {
        let done = self.asm.label();
        let absent = self.cold(|this| {
            this.asm.mov(Rax, 0);
            this.asm.jump(done);
        });
        self.find_field(object, key, Otherwise { absent, native, searches: true });
        self.asm.mov(Rax, 1);
        self.asm.bind(done);
        self.write_number(to, INT, Rax);
    }

    pub(super) fn array_length(&mut self, to: Variable, array: Variable, native: Label) {
        self.container(array, ARRAY, native);
        self.asm.mov(Rax, Rdx.at(LENGTH));
        self.write_number(to, INT, Rax);
    }

    /// Finds a child that `json.set` would replace, and leaves its container's address in `rdx`.
    pub(super) fn find_to_change(&mut self, subject: Variable, key: Variable, native: Label) {
        if self.types(key).may_be(INT) {
            let (is_no_index, is_known) = (self.asm.label(), self.types(key) == INT);
            if !is_known {
                self.asm.cmp(self.place(key), tag::INT);
                self.asm.jump_if(NotEqual, is_no_index);
            }
            self.asm.cmp(self.number(key), Array::MAX_SET_INDEX as i32);
            self.asm.jump_if(Above, native);
            self.asm.bind(is_no_index);
        }
        self.find(subject, key, Otherwise { absent: native, native, searches: false });
        self.asm.mov(Rdx, self.tail(subject));
    }

    /// Replaces a child of a container that nothing else holds.
    pub(super) fn set(
        &mut self,
        subject: Variable,
        key: Variable,
        value: Variable,
        result: Types,
        native: Label,
    ) {
        self.find_to_change(subject, key, native);
        self.prepare_child(value, native);
        self.retain(self.head(value), self.types(value));
        self.release(CHILD, JSON);
        self.asm.mov(CHILD, Rax);
        self.asm.mov(CHILD.plus(TAIL), Rcx);
        self.set_types(subject, result);
    }

    /// Appends to an array that nothing else holds, and that has room.
    pub(super) fn push_item(&mut self, subject: Variable, item: Variable, native: Label) {
        self.container(subject, ARRAY, native);
        self.asm.mov(Rsi, Rdx.at(LENGTH));
        self.asm.cmp(Rsi, Rdx.at(CAPACITY));
        self.asm.jump_if(AboveOrEqual, native);
        self.asm.mov(Rax, field!(Shadow.room));
        self.asm.cmp(Rax.at(0), Array::ITEM_BYTES as i32);
        self.asm.jump_if(Below, native);
        self.prepare_child(item, native);

        self.asm.add(Rdx.at(LENGTH), 1);
        self.asm.add(Rsi, Rsi);
        let slot = Rdx.at(ITEMS).indexed(Rsi, ITEM_BYTES as u8 / 2);
        self.asm.mov(slot, Rax);
        self.asm.mov(slot.plus(TAIL), Rcx);
        self.asm.mov(Rax, field!(Shadow.room));
        self.asm.sub(Rax.at(0), Array::ITEM_BYTES as i32);
        self.retain(self.head(item), self.types(item));
        self.set_types(subject, ARRAY);
    }

    /// Goes to `native` if the container in `rdx` is shared. Otherwise marks its recorded depth as
    /// inexact, since a child is about to change.
    pub(super) fn require_unique(&mut self, native: Label) {
        self.asm.cmp(Rdx.at(COUNT), 1);
        self.asm.jump_if(NotEqual, native);
        self.asm.store8(Rdx.at(IS_EXACT), 0);
    }

    /// Goes to `native` unless the container in `rdx` is unshared and can take `value` as a child.
    /// Puts the value's two words, as JSON, in `rax` and `rcx`.
    fn prepare_child(&mut self, value: Variable, native: Label) {
        self.require_unique(native);
        let (types, number) = (self.types(value), self.number(value));
        let int = |this: &mut Self| {
            this.asm.mov(Rax, kind::INT);
            this.asm.mov(Rcx, number);
        };
        let float = |this: &mut Self| {
            this.require_finite(number, native);
            this.asm.mov(Rax, kind::FLOAT);
        };
        match types {
            INT => return int(self),
            FLOAT => return float(self),
            _ => {}
        }
        let done = self.asm.label();
        if types.may_be(NUMBER) {
            let is_number = self.cold(|this| {
                this.either(Equal, float, int);
                this.asm.jump(done);
            });
            self.asm.cmp(self.place(value), tag::FLOAT);
            self.asm.jump_if(BelowOrEqual, is_number);
        }
        if types.may_be(BYTES) {
            self.asm.cmp(self.place(value), tag::BYTES);
            self.asm.jump_if(Equal, native);
        }
        self.asm.mov(Rcx, self.tail(value));
        if types.may_be(CONTAINER) {
            self.raise_depth(value, native);
        }
        self.asm.mov(Rax, self.head(value));
        self.asm.bind(done);
    }

    /// If the child in `rcx` is a container, raises the recorded depth of its parent in `rdx`.
    fn raise_depth(&mut self, child: Variable, native: Label) {
        let done = self.asm.label();
        if !self.types(child).is_within(CONTAINER) {
            self.asm.cmp8(self.head(child), kind::ARRAY);
            self.asm.jump_if(Below, done);
        }
        self.asm.load8(Rax, Rcx.at(DEEPEST));
        self.asm.cmp8(Rax, Rdx.at(DEEPEST));
        self.asm.jump_if(Below, done);
        self.asm.add(Rax, 1);
        self.asm.cmp(Rax, MAX_DEPTH);
        self.asm.jump_if(AboveOrEqual, native);
        self.asm.store8(Rdx.at(DEEPEST), Rax);
        self.asm.bind(done);
    }
}
