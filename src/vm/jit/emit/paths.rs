//! The inline cases of `json.at`, `json.put` and `json.append`, a search for each step of the path.

use super::containers::{CHILD, Otherwise};
use super::emitter::Emitter;
use super::variable::{CURSOR, Variable};
use crate::value::layout::{TAIL, kind, tag};
use crate::value::types::{CONTAINER, INT, JSON, Types};
use crate::vm::jit::snapshot::Cause;
use crate::vm::jit::x64::Condition::{AboveOrEqual, Equal, NotEqual};
use crate::vm::jit::x64::Gpr::{Rax, Rcx, Rsi};
use crate::vm::jit::x64::{Label, Memory};

impl Emitter<'_> {
    /// Makes the child that was just found the container for the next step.
    fn descend(&mut self) -> Variable {
        self.asm.mov(self.place(CURSOR), tag::JSON);
        self.move_word(self.head(CURSOR), CHILD);
        self.move_word(self.tail(CURSOR), CHILD.plus(TAIL));
        self.set_types(CURSOR, JSON);
        CURSOR
    }

    /// Finds the value that a path leads to. Only the last key may be absent, which gives `null`.
    fn follow(&mut self, mut container: Variable, path: &[Variable], native: Label) -> Memory {
        let Some((last, path)) = path.split_last() else { return self.head(container) };
        for key in path {
            self.find(container, *key, Otherwise { absent: native, native, searches: true });
            container = self.descend();
        }
        self.find_or_null(container, *last, native);
        CHILD
    }

    pub(super) fn at(
        &mut self,
        to: Variable,
        root: Variable,
        path: &[Variable],
        result: Types,
        native: Label,
    ) {
        let (found, unwrapped) = (self.follow(root, path, native), self.asm.label());
        // The value's three words go to `rsi`, `rax` and `rcx`.
        self.asm.mov(Rax, found);
        self.asm.mov(Rcx, found.plus(TAIL));
        self.retain(found, JSON);
        for (kind, tag) in [(kind::INT, tag::INT), (kind::FLOAT, tag::FLOAT)] {
            let number = self.cold(|this| {
                this.asm.mov(Rsi, tag);
                this.asm.mov(Rax, Rcx);
                this.asm.jump(unwrapped);
            });
            self.asm.cmp8(Rax, kind);
            self.asm.jump_if(Equal, number);
        }
        self.asm.mov(Rsi, tag::JSON);
        self.asm.test8(Rax, kind::TEXT);
        self.asm.jump_if(Equal, unwrapped);
        self.asm.mov(Rsi, tag::STR);
        self.asm.bind(unwrapped);
        self.release(self.head(to), self.types(to));
        self.asm.mov(self.place(to), Rsi);
        self.asm.mov(self.head(to), Rax);
        self.asm.mov(self.tail(to), Rcx);
        self.set_types(to, result);
    }

    /// `json.at` where the next use of its result calls for an int, or a float.
    pub(super) fn at_guessed(
        &mut self,
        to: Variable,
        root: Variable,
        path: &[Variable],
        guess: Types,
    ) {
        let exit = self.exit_with(self.snapshot(Cause::WrongGuess));
        let found = self.follow(root, path, exit);
        self.asm.cmp8(found, if guess == INT { kind::INT } else { kind::FLOAT });
        self.asm.jump_if(NotEqual, exit);
        // The number may lie inside the destination's old value, so read it before releasing that.
        self.asm.mov(Rax, found.plus(TAIL));
        self.write_number(to, guess, Rax);
    }

    /// Finds the container that a path leads to, and goes to `native` if any container on the way
    /// is shared. It also goes there if `value` is a container, since storing one could change the
    /// recorded depth of every container on the path.
    fn follow_unique(
        &mut self,
        mut container: Variable,
        path: &[Variable],
        value: Variable,
        native: Label,
    ) -> Variable {
        if !path.is_empty() && self.types(value).may_be(CONTAINER) {
            let is_no_json = self.asm.label();
            self.asm.cmp(self.place(value), tag::JSON);
            self.asm.jump_if(NotEqual, is_no_json);
            self.asm.cmp8(self.head(value), kind::ARRAY);
            self.asm.jump_if(AboveOrEqual, native);
            self.asm.bind(is_no_json);
        }
        for key in path {
            self.find_to_change(container, *key, native);
            self.require_unique(native);
            container = self.descend();
        }
        container
    }

    pub(super) fn put(
        &mut self,
        root: Variable,
        path: &[Variable],
        value: Variable,
        result: Types,
        native: Label,
    ) {
        let (last, path) = path.split_last().expect("its signature asks for a key");
        let container = self.follow_unique(root, path, value, native);
        self.set(container, *last, value, result, native);
        self.set_types(root, result);
    }

    pub(super) fn append(
        &mut self,
        root: Variable,
        path: &[Variable],
        item: Variable,
        result: Types,
        native: Label,
    ) {
        let array = self.follow_unique(root, path, item, native);
        self.push_item(array, item, native);
        self.set_types(root, result);
    }
}
