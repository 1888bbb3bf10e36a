//! What each instruction does, in every case.

use super::cursor::{Cursor, Run, Window};
use crate::isa::{Address, Fetched, Flags, Op};
use crate::vm::arithmetic::{
    add, addf, and, div, divf, mul, mulf, or, rem, shl, shr, sub, subf, xor,
};
use crate::vm::error::Fault;
use crate::vm::exit::Exit;
use crate::vm::machine::Machine;
use crate::vm::operations::Checked;

/// The handler for any word.
#[inline(never)]
pub(super) fn any<'a>(machine: &mut Machine, run: &mut Run<'a>, window: Window<'a>) -> Window<'a> {
    Cursor { machine, run, window }.step(|word| word.op())
}

/// The handler for one opcode. It knows the opcode as a constant, and so skips the `match` that
/// [`any`] needs.
pub(super) fn only<'a, const OPCODE: u8>(
    machine: &mut Machine,
    run: &mut Run<'a>,
    window: Window<'a>,
) -> Window<'a> {
    Cursor { machine, run, window }.step(|_| const { Op::from_opcode(OPCODE) })
}

/// The handler for a call of any native.
#[inline(never)]
pub(super) fn native<'a>(
    machine: &mut Machine,
    run: &mut Run<'a>,
    window: Window<'a>,
) -> Window<'a> {
    Cursor { machine, run, window }.step(|_| Some(Op::Ncall))
}

impl<'a> Cursor<'_, 'a> {
    #[inline(always)]
    fn step(mut self, decode: impl Fn(Fetched<'a>) -> Option<Op>) -> Window<'a> {
        let Some(word) = self.word() else { return self.window };
        match self.execute(decode(word), word) {
            Ok(None) => self.advance(),
            Ok(Some(target)) => self.jump(target),
            Err(exit) => {
                self.run.exit = exit;
                return self.window;
            }
        }
        self.dispatch()
    }

    /// Gives the address to go to, if the instruction jumps.
    #[inline(always)]
    fn execute(&mut self, op: Option<Op>, word: Fetched<'a>) -> Result<Option<usize>, Exit> {
        let here = Address(self.run.address_of(self.window) as u32);
        let (machine, module) = (&mut *self.machine, self.run.module);
        let constant =
            || module.constant(word.index()).ok_or_else(|| Exit::from(Fault::ImageChanged));
        let jump_if = |taken: bool| Ok(taken.then_some(word.index()));
        match op.ok_or_else(|| Exit::from(Fault::ImageChanged))? {
            Op::Hlt => return Err(Exit::Halted),
            Op::EndFile => return Err(Exit::Finished),
            Op::Ncall | Op::Ncallr | Op::NcallrLocal | Op::Ntry | Op::NtryLocal => {
                self.run.call_native(machine, word)?
            }

            Op::Mov => machine.mov(word),
            Op::MovInt => machine.at(word.a()).set(word.int().into()),
            Op::MovWide => machine.at(word.a()).set(constant()?.into()),
            Op::MovFloat => machine.at(word.a()).set(f64::from_bits(constant()? as u64).into()),
            Op::MovText => machine.mov_text(module, word)?,
            Op::MovData | Op::Lea => machine.at(word.a()).set(word.immediate().into()),
            Op::MovJson => *machine.at(word.a()) = machine.literal_of(module, word)?,
            Op::LocalInt => machine.local_of(word)?.set(word.int().into()),
            Op::LocalWide | Op::LocalFloat | Op::LocalText | Op::LocalJson => {
                *machine.local_of(word)? = machine.literal_of(module, word)?
            }
            Op::GetLocal => machine.get_local(word)?,
            Op::SetLocal => machine.set_local(word)?,
            Op::Load => machine.load(module, word)?,
            Op::Store => machine.store(module, word)?,

            Op::Add => machine.with_register(word, add)?,
            Op::AddInt => machine.with_int(word, word.int(), add)?,
            Op::AddWide => machine.with_int(word, constant()?, add)?,
            Op::Sub => machine.with_register(word, sub)?,
            Op::SubInt => machine.with_int(word, word.int(), sub)?,
            Op::SubWide => machine.with_int(word, constant()?, sub)?,
            Op::Mul => machine.with_register(word, mul)?,
            Op::MulInt => machine.with_int(word, word.int(), mul)?,
            Op::MulWide => machine.with_int(word, constant()?, mul)?,
            Op::Div => machine.with_register(word, div)?,
            Op::DivInt => machine.with_int(word, word.int(), div)?,
            Op::DivWide => machine.with_int(word, constant()?, div)?,
            Op::Mod => machine.with_register(word, rem)?,
            Op::ModInt => machine.with_int(word, word.int(), rem)?,
            Op::ModWide => machine.with_int(word, constant()?, rem)?,
            Op::And => machine.with_register(word, and)?,
            Op::AndInt => machine.with_int(word, word.int(), and)?,
            Op::AndWide => machine.with_int(word, constant()?, and)?,
            Op::Or => machine.with_register(word, or)?,
            Op::OrInt => machine.with_int(word, word.int(), or)?,
            Op::OrWide => machine.with_int(word, constant()?, or)?,
            Op::Xor => machine.with_register(word, xor)?,
            Op::XorInt => machine.with_int(word, word.int(), xor)?,
            Op::XorWide => machine.with_int(word, constant()?, xor)?,
            Op::Shl => machine.with_register(word, shl)?,
            Op::ShlInt => machine.with_int(word, word.int(), shl)?,
            Op::ShlWide => machine.with_int(word, constant()?, shl)?,
            Op::Shr => machine.with_register(word, shr)?,
            Op::ShrInt => machine.with_int(word, word.int(), shr)?,
            Op::ShrWide => machine.with_int(word, constant()?, shr)?,
            Op::Not => machine.with_int(word, -1, xor)?,
            Op::Neg => machine.negate(word)?,
            Op::Inc => machine.step_register(word.a(), 1)?,
            Op::Dec => machine.step_register(word.a(), -1)?,
            Op::IncLocal => machine.step_local(word, 1)?,
            Op::DecLocal => machine.step_local(word, -1)?,

            Op::Addf => machine.with_floats(word, addf)?,
            Op::Subf => machine.with_floats(word, subf)?,
            Op::Mulf => machine.with_floats(word, mulf)?,
            Op::Divf => machine.with_floats(word, divf)?,
            Op::Typeof => machine.type_of(word),

            Op::Cmp => machine.flags = Flags::of(machine.int(word.a())?, machine.int(word.b())?),
            Op::CmpInt => machine.flags = Flags::of(machine.int(word.a())?, word.int()),
            Op::CmpWide => machine.flags = Flags::of(machine.int(word.a())?, constant()?),
            Op::Cmpf => {
                machine.flags = Flags::of(machine.float(word.a())?, machine.float(word.b())?)
            }
            Op::Jmp | Op::Jl | Op::Je | Op::Jle | Op::Jg | Op::Jge | Op::Jne => {
                return jump_if(word.jumps_on(machine.flags));
            }
            Op::Jt => return jump_if(machine.get(word.a()).is_true()),
            Op::Jf => return jump_if(!machine.get(word.a()).is_true()),
            Op::Jz => return jump_if(machine.get(word.a()).is_zero()),
            Op::Jnz => return jump_if(!machine.get(word.a()).is_zero()),
            Op::JzLocal => return jump_if(machine.local_of(word)?.is_zero()),
            Op::JnzLocal => return jump_if(!machine.local_of(word)?.is_zero()),
            Op::JmpReg => return Ok(Some(self.run.checked_address(machine.int(word.a())?)?)),
            Op::Call => return Ok(machine.call(here).map(|()| Some(word.index()))?),
            Op::CallReg => {
                let target = self.run.checked_address(machine.int(word.a())?)?;
                return Ok(machine.call(here).map(|()| Some(target))?);
            }
            Op::CallPop => {
                let target = self.run.checked_address(machine.address_on_stack()?)?;
                return Ok(machine.call_popping(here).map(|()| Some(target))?);
            }
            Op::Ret => return Ok(Some(machine.ret()?)),

            Op::Push => machine.push(machine.get(word.a()).clone())?,
            Op::Pop => machine.pop(word.a())?,
            Op::Dup => machine.duplicate(1, 1)?,
            Op::Dup2 => machine.duplicate(2, 2)?,
            Op::Over => machine.duplicate(2, 1)?,
            Op::Swap => machine.swap()?,
            Op::Drop => machine.drop_top()?,
            Op::Enter => machine.enter(word.index(), 0)?,
            Op::EnterSaving => machine.enter(word.index(), word.saved())?,
            Op::Leave => machine.leave()?,
        }
        Ok(None)
    }
}

impl Run<'_> {
    fn checked_address(&self, address: i64) -> Checked<usize> {
        let inside = usize::try_from(address).ok().filter(|at| *at <= self.words.len());
        inside.ok_or_else(|| Fault::CodeAddress(address).into())
    }
}
