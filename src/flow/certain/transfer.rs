//! What one instruction does to what is known, apart from where control goes.

use super::program::Program;
use super::state::State;
use super::value::{Origin, Value};
use crate::flow::{Instruction, NativeCall, literal_types};
use crate::image::format::Initial;
use crate::isa::{Access, Argument, FrameChange, Literal, Op, Operand, Written};
use crate::value::types::{ANY, FLOAT, INT, NONE, NULL, OBJECT, STR, Types};

/// The natives whose text is surely no literal of the program.
const BUILDERS: [&str; 5] =
    ["string.concat", "string.format", "string.join", "string.replace", "http."];

impl Program<'_> {
    /// A value of these types whose source is unknown, so that an int may be an address of code.
    pub(super) fn fetched(&self, types: Types) -> Value {
        let may_be_address = self.takes_addresses && types.may_be(INT);
        Value::made(types, if may_be_address { Origin::Address } else { Origin::Plain })
    }

    pub fn argument(&self, state: &State, argument: Argument) -> Value {
        match argument {
            Argument::Register(register) => state[register],
            Argument::Local(slot) => state.local(slot.into()).unwrap_or(self.fetched(ANY)),
            Argument::Literal(literal) => literal_value(literal),
        }
    }

    pub fn step(&self, state: &mut State, instruction: &Instruction<'_>) {
        let (effect, word) = (instruction.effect(), instruction.word);
        for (register, wanted) in instruction.reads() {
            state[register] = state[register].accepted_as(wanted);
        }
        if effect.flags != Some(Access::Read) {
            state.tried = None;
        }
        state.may_have_set_flags |= effect.flags == Some(Access::Write);
        match effect.frame {
            Some(FrameChange::Open) => {
                state.open_frame(instruction.frame.locals, instruction.frame.saved)
            }
            Some(FrameChange::Close) => state.close_frame(self.fetched(ANY)),
            None => {}
        }
        if effect.result.is_some() {
            state[word.register(0)] = self.result(state, instruction);
        } else if let Some(slot) =
            instruction.local().filter(|_| effect.local != Some(Access::Read))
        {
            let value = self.result(state, instruction);
            state.set_local(slot, value);
        } else {
            self.shuffle(state, instruction);
        }
    }

    /// What it writes to its register or its local.
    fn result(&self, state: &mut State, instruction: &Instruction<'_>) -> Value {
        let (effect, word) = (instruction.effect(), instruction.word);
        match (instruction.op.immediate_kind(), effect.result) {
            (Some(Operand::Site), _) => self.result_of_call(state, instruction),
            (Some(Operand::Target), _) => Value::made(INT, Origin::Address),
            (Some(Operand::Data), _) => Value::made(INT, Origin::Cell(word.immediate() as u16)),
            (_, Some(Written::LikeB)) if effect.reads[1] == ANY => state[word.register(1)],
            (_, Some(Written::LikeB)) => self.fetched(state[word.register(1)].types),
            (_, Some(Written::Stored)) => {
                let found = match instruction.local() {
                    Some(slot) => state.local(slot),
                    None if effect.pops > 0 => state.pop(),
                    None => self.constant_cell(state[word.register(1)]),
                };
                found.unwrap_or(self.fetched(ANY))
            }
            (_, Some(Written::Typed(types))) if effect.reads != [NONE; 3] => {
                let mut operands = instruction.reads().map(|(register, _)| state[register]);
                self.computed(types, &mut operands)
            }
            _ if effect.local == Some(Access::Update) => {
                let local = instruction.local().and_then(|slot| state.local(slot));
                self.computed(INT, &mut [local.unwrap_or(self.fetched(ANY))].into_iter())
            }
            _ if effect.reads[0] != NONE => state[word.register(0)],
            _ => word.literal().map_or(Value::made(INT, Origin::Plain), literal_value),
        }
    }

    /// Arithmetic on an address gives an address.
    fn computed(&self, types: Types, operands: &mut dyn Iterator<Item = Value>) -> Value {
        let mut addresses = operands
            .filter(|it| it.may_be_made_address() || self.takes_addresses && it.inherits != 0);
        Value::made(types, if addresses.next().is_some() { Origin::Address } else { Origin::Plain })
    }

    /// In a module that never stores, a cell keeps its first value.
    fn constant_cell(&self, address: Value) -> Option<Value> {
        let Origin::Cell(cell) = address.origin().filter(|_| !self.has_store)? else { return None };
        let files = &self.code.module.files;
        let data = &files.iter().find(|file| u32::from(cell) < file.info.cells.end)?.info.data;
        Some(match data[data.binary_search_by_key(&cell.into(), |it| it.cell).ok()?].value {
            Initial::Int(_) => Value::made(INT, Origin::Plain),
            Initial::Float(_) => Value::made(FLOAT, Origin::Plain),
            Initial::Text(index) => Value::made(STR, Origin::Text(index)),
        })
    }

    fn result_of_call(&self, state: &mut State, instruction: &Instruction<'_>) -> Value {
        let Some(call) = instruction.call else { return self.fetched(ANY) };
        let types = self.result_types(state, &call);
        if instruction.op.tries() {
            let success = if types == NONE { NULL } else { types };
            state.tried = instruction.destination().map(|register| (register, success));
            return self.fetched(success.or(OBJECT));
        }
        let name = &self.code.module.natives[call.native];
        match types {
            NONE => self.fetched(ANY),
            STR if BUILDERS.iter().any(|it| name.starts_with(it)) => {
                Value::made(STR, Origin::Built)
            }
            _ => self.fetched(types),
        }
    }

    fn result_types(&self, state: &State, call: &NativeCall<'_>) -> Types {
        let narrowed = call.result_for(|argument| self.argument(state, argument).types);
        if narrowed == NONE { call.signature.result } else { narrowed }
    }

    fn shuffle(&self, state: &mut State, instruction: &Instruction<'_>) {
        // Of the values that it pops, counted from the top, those that it pushes again.
        let pushed: &[usize] = match instruction.op {
            Op::Push => return state.push(state[instruction.word.register(0)]),
            Op::Dup => &[0, 0],
            Op::Dup2 => &[1, 0, 1, 0],
            Op::Swap => &[0, 1],
            Op::Over => &[1, 0, 1],
            Op::Drop | Op::CallPop => &[],
            _ => return,
        };
        let mut popped = [self.fetched(ANY); 2];
        for value in &mut popped[..instruction.effect().pops.into()] {
            *value = state.pop().unwrap_or(*value);
        }
        pushed.iter().for_each(|index| state.push(popped[*index]));
    }
}

fn literal_value(literal: Literal) -> Value {
    let origin =
        if let Literal::Text(index) = literal { Origin::Text(index) } else { Origin::Plain };
    Value::made(literal_types(literal), origin)
}
