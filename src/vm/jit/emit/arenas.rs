//! The inline cases of the natives that read and write arenas: ints of any size, and `decimal`.

use super::emitter::{Emitter, field};
use super::variable::Variable;
use crate::arena::Scalar;
use crate::arena::layout::{
    ENTRY_BYTES, ENTRY_FIELD_COUNT, ENTRY_FIELD_STRIDE, ENTRY_FIELDS, ENTRY_ID, ENTRY_ITEM_BYTES,
    ENTRY_ONLY_TYPE, ENTRY_POSITIONS, ENTRY_START, FIELD_BYTES, FIELD_NAME, FIELD_OFFSET,
    FIELD_SCALAR, TABLE_FIRST_ID, TABLE_LENGTH, TABLE_START,
};
use crate::value::layout::{TAIL, kind, tag};
use crate::value::types::{FLOAT, INT, Types};
use crate::vm::jit::x64::Condition::{Above, AboveOrEqual, Equal, NotEqual};
use crate::vm::jit::x64::Gpr::{Rax, Rcx, Rdx, Rsi};
use crate::vm::jit::x64::{Label, Memory};

/// Where `find_bytes` leaves the bytes that it found. Their `Scalar` is then in `rcx`.
const BYTES: Memory = Rsi.at(0);
/// The inline search by name is linear, so a record with more fields is left to the runtime.
const MAX_FIELDS_SEARCHED: i32 = 32;

impl Emitter<'_> {
    /// Finds a record's field, an array's item, or without a key the whole of a slot.
    fn find_bytes(&mut self, slot: Variable, key: Option<Variable>, native: Label) {
        let slot = self.in_gpr(self.number(slot), Rcx);
        self.asm.mov(Rax, field!(Shadow.slots));
        self.asm.mov(Rsi, slot);
        self.asm.sub(Rsi, Rax.at(TABLE_FIRST_ID));
        self.asm.cmp(Rsi, Rax.at(TABLE_LENGTH));
        self.asm.jump_if(AboveOrEqual, native);
        self.asm.imul(Rsi, ENTRY_BYTES);
        self.asm.add(Rsi, Rax.at(TABLE_START));
        self.asm.cmp(slot, Rsi.at(ENTRY_ID));
        self.asm.jump_if(NotEqual, native);
        let Some(key) = key else {
            self.asm.load8(Rcx, Rsi.at(ENTRY_ONLY_TYPE));
            return self.asm.mov(Rsi, Rsi.at(ENTRY_START));
        };
        self.by_key(
            key,
            native,
            |this| this.field_at(key, native),
            |this| this.field_named(key, native),
        );
        self.asm.load8(Rcx, Rax.at(FIELD_SCALAR));
        self.asm.mov(Rsi, Rsi.at(ENTRY_START));
        self.asm.add(Rsi, Rdx);
        self.asm.add(Rsi, Rax.at(FIELD_OFFSET));
    }

    /// This and `field_named` take a slot's table entry in `rsi`, and put the address of the
    /// field's description in `rax`. `rdx` gets the byte offset of an array's item, or 0.
    fn field_at(&mut self, position: Variable, native: Label) {
        self.asm.mov(Rax, self.number(position));
        self.asm.cmp(Rax, Rsi.at(ENTRY_POSITIONS));
        self.asm.jump_if(AboveOrEqual, native);
        self.asm.mov(Rdx, Rax);
        self.asm.imul(Rdx, Rsi.at(ENTRY_ITEM_BYTES));
        self.asm.imul(Rax, Rsi.at(ENTRY_FIELD_STRIDE));
        self.asm.add(Rax, Rsi.at(ENTRY_FIELDS));
    }

    fn field_named(&mut self, name: Variable, native: Label) {
        // A tuple's fields have the empty name, and no key finds them by it.
        self.asm.cmp8(self.head(name), kind::TEXT);
        self.asm.jump_if(Equal, native);
        self.asm.mov(Rax, Rsi.at(ENTRY_FIELD_COUNT));
        self.asm.cmp(Rax, MAX_FIELDS_SEARCHED);
        self.asm.jump_if(Above, native);
        self.asm.imul(Rax, FIELD_BYTES);
        self.asm.add(Rax, Rsi.at(ENTRY_FIELDS));
        self.asm.mov(Rcx, self.head(name));
        self.asm.mov(Rdx, self.tail(name));
        let next = self.asm.here();
        self.asm.cmp(Rax, Rsi.at(ENTRY_FIELDS));
        self.asm.jump_if(Equal, native);
        self.asm.sub(Rax, FIELD_BYTES);
        self.asm.cmp(Rcx, Rax.at(FIELD_NAME));
        self.asm.jump_if(NotEqual, next);
        self.asm.cmp(Rdx, Rax.at(FIELD_NAME + TAIL));
        self.asm.jump_if(NotEqual, next);
        self.asm.mov(Rdx, 0);
    }

    /// Runs `case` for whichever of `scalars` is in `rcx`. The last of them gets the hot path.
    fn by_scalar(&mut self, scalars: &[Scalar], native: Label, case: &dyn Fn(&mut Self, Scalar)) {
        let Some((first, others)) = scalars.split_first() else { return self.asm.jump(native) };
        self.asm.cmp(Rcx, *first as u8);
        if others.is_empty() {
            self.asm.jump_if(NotEqual, native);
            return case(self, *first);
        }
        self.either(Equal, |this| case(this, *first), |this| this.by_scalar(others, native, case));
    }

    pub(super) fn arena_read(
        &mut self,
        to: Variable,
        slot: Variable,
        key: Option<Variable>,
        result: Types,
        native: Label,
    ) {
        use Scalar::{Byte, Decimal, Int, Long, Short};
        self.find_bytes(slot, key, native);
        self.by_scalar(&[Decimal, Long, Int, Short, Byte], native, &|this, scalar| {
            match scalar {
                Byte => this.asm.load8(Rax, BYTES),
                Short => this.asm.load16_signed(Rax, BYTES),
                Int => this.asm.load32_signed(Rax, BYTES),
                _ => this.asm.mov(Rax, BYTES),
            }
            this.asm.mov(Rcx, if scalar == Decimal { tag::FLOAT } else { tag::INT });
        });
        self.release(self.head(to), self.types(to));
        self.asm.mov(self.place(to), Rcx);
        self.asm.mov(self.head(to), Rax);
        self.set_types(to, result);
    }

    pub(super) fn arena_write(
        &mut self,
        slot: Variable,
        key: Option<Variable>,
        value: Variable,
        native: Label,
    ) {
        use Scalar::{Byte, Decimal, Int, Long, Short};
        self.find_bytes(slot, key, native);
        self.asm.mov(Rax, self.number(value));
        let types = self.types(value);
        let scalars: &[Scalar] = match types {
            INT => &[Long, Int, Short, Byte],
            FLOAT => &[Decimal],
            _ => &[Decimal, Long, Int, Short, Byte],
        };
        self.by_scalar(scalars, native, &|this, scalar| {
            if !matches!(types, INT | FLOAT) {
                this.asm
                    .cmp(this.place(value), if scalar == Decimal { tag::FLOAT } else { tag::INT });
                this.asm.jump_if(NotEqual, native);
            }
            // An int is in range if widening its low bytes gives it back.
            match scalar {
                Byte => this.asm.load8(Rdx, Rax),
                Short => this.asm.load16_signed(Rdx, Rax),
                Int => this.asm.load32_signed(Rdx, Rax),
                _ => return this.asm.mov(BYTES, Rax),
            }
            this.asm.cmp(Rdx, Rax);
            this.asm.jump_if(NotEqual, native);
            match scalar {
                Byte => this.asm.store8(BYTES, Rax),
                Short => this.asm.store16(BYTES, Rax),
                _ => this.asm.mov32(BYTES, Rax),
            }
        });
    }
}
