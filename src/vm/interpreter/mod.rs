//! The dispatch loop, which runs instruction words where they lie in the image.
//!
//! Fuel is a window. While control runs straight on, the address at which the fuel runs out is
//! known, so the loop reads from the code cut off there. The bounds check on a fetch is then also
//! the budget check, and only a taken jump does any arithmetic.

mod successors;

use super::arithmetic::{
    Checked, add, addf, and, div, divf, fail, mul, mulf, or, rem, shl, shr, sub, subf, xor,
};
use super::error::Fault;
use super::host::Host;
use super::machine::Machine;
use super::program::Bound;
use crate::image::format::Module;
use crate::isa::{Address, Fetched, MAX_CALL_DEPTH, Op, RawWord, Slot, Word};

/// Why an engine stopped. `Machine::pc` is then the next instruction, or the one that failed.
pub(super) enum Exit {
    /// At the end of a file.
    Finished,
    /// After `hlt`.
    Halted,
    OutOfFuel,
    /// After a native, the host had a reason to stop.
    Interrupted,
    /// Before a native that may not be called on this thread.
    Blocked,
    Fault(Box<Fault>),
}

impl From<Box<Fault>> for Exit {
    #[inline(always)]
    fn from(fault: Box<Fault>) -> Exit {
        Exit::Fault(fault)
    }
}

impl From<Fault> for Exit {
    #[cold]
    #[inline(never)]
    fn from(fault: Fault) -> Exit {
        Exit::Fault(Box::new(fault))
    }
}

/// Runs at most `fuel` instructions, and leaves in `fuel` what was not used.
#[inline(never)]
pub(super) fn interpret(
    machine: &mut Machine,
    host: &mut Host,
    program: &Bound,
    fuel: &mut u32,
) -> Exit {
    let module = program.module();
    let code = module.words();
    let pc = machine.pc.index();
    let mut run =
        Run { machine, host, program, module, code, window: &[], pc, horizon: pc + *fuel as usize };
    run.open_window();
    let Err(exit) = run.dispatch();
    let exit = match exit {
        Exit::OutOfFuel if is_free_stop(code, run.pc) => Exit::Finished,
        Exit::Halted | Exit::Interrupted => {
            run.pc += 1;
            exit
        }
        _ => exit,
    };
    *fuel = (run.horizon - run.pc) as u32;
    run.machine.pc = Address(run.pc as u32);
    exit
}

/// Whether the run ends at this address without spending fuel.
pub(super) fn is_free_stop(code: &[RawWord], pc: usize) -> bool {
    code.get(pc).is_none_or(|raw| Word::from_raw(*raw).op() == Some(Op::EndFile))
}

/// The loop's variables. Every method is inlined, so that they live in machine registers.
struct Run<'a> {
    machine: &'a mut Machine,
    host: &'a mut Host,
    program: &'a Bound,
    module: &'a Module<'a>,
    code: &'a [RawWord],
    /// `code` up to `horizon`.
    window: &'a [RawWord],
    /// The instruction that is running.
    pc: usize,
    /// Where the fuel runs out if no jump is taken: `pc` plus the fuel that is left.
    horizon: usize,
}

impl<'a> Run<'a> {
    #[inline(always)]
    fn dispatch(&mut self) -> Result<std::convert::Infallible, Exit> {
        /// For the arms that move `pc` themselves.
        macro_rules! go {
            ($($step:expr);+) => {{
                $($step;)+
                continue;
            }};
        }
        loop {
            let word = self.fetch()?;
            let machine = &mut *self.machine;
            let module = self.module;
            let constant =
                || module.constant(word.index()).ok_or_else(|| fail(|| Fault::ImageChanged));
            match word.op().ok_or_else(|| fail(|| Fault::ImageChanged))? {
                Op::Hlt => return Err(Exit::Halted),
                Op::EndFile => return Err(Exit::Finished),
                Op::Ncall => native(machine, self.host, self.program, module, word, None)?,
                Op::Ncallr => {
                    native(machine, self.host, self.program, module, word, Some(word.a()))?
                }

                Op::Mov => machine.mov(word.a(), word.b()),
                Op::MovInt => machine.at(word.a()).set_int(word.int()),
                Op::MovWide => machine.at(word.a()).set_int(constant()?),
                Op::MovFloat => machine.at(word.a()).set_float(f64::from_bits(constant()? as u64)),
                Op::MovText => machine.mov_text(module, word)?,
                Op::MovData | Op::Lea => machine.at(word.a()).set_int(word.immediate().into()),
                Op::GetLocal => machine.get_local(word)?,
                Op::SetLocal => machine.set_local(word)?,
                Op::Load => go!(machine.load(module, word)?; self.then_test()?),
                Op::Store => go!(machine.store(module, word)?; self.then_count()?),

                Op::Add => go!(machine.with_register(word, add)?; self.then_count()?),
                Op::AddInt => go!(self.add_int(word)?),
                Op::AddWide => machine.with_int(word, constant()?, add)?,
                Op::Sub => machine.with_register(word, sub)?,
                Op::SubInt => go!(machine.with_int(word, word.int(), sub)?; self.then_call()?),
                Op::SubWide => machine.with_int(word, constant()?, sub)?,
                Op::Mul => go!(machine.with_register(word, mul)?; self.then_add()?),
                Op::MulInt => go!(machine.with_int(word, word.int(), mul)?; self.then_add()?),
                Op::MulWide => machine.with_int(word, constant()?, mul)?,
                Op::Div => machine.with_register(word, div)?,
                Op::DivInt => machine.with_int(word, word.int(), div)?,
                Op::DivWide => machine.with_int(word, constant()?, div)?,
                Op::Mod => go!(machine.with_register(word, rem)?; self.then_test()?),
                Op::ModInt => go!(machine.with_int(word, word.int(), rem)?; self.then_test()?),
                Op::ModWide => machine.with_int(word, constant()?, rem)?,
                Op::And => machine.with_register(word, and)?,
                Op::AndInt => go!(machine.with_int(word, word.int(), and)?; self.then_test()?),
                Op::AndWide => machine.with_int(word, constant()?, and)?,
                Op::Or => machine.with_register(word, or)?,
                Op::OrInt => machine.with_int(word, word.int(), or)?,
                Op::OrWide => machine.with_int(word, constant()?, or)?,
                Op::Xor => machine.with_register(word, xor)?,
                Op::XorInt => machine.with_int(word, word.int(), xor)?,
                Op::XorWide => machine.with_int(word, constant()?, xor)?,
                Op::Shl => machine.with_register(word, shl)?,
                Op::ShlInt => go!(machine.with_int(word, word.int(), shl)?; self.then_add()?),
                Op::ShlWide => machine.with_int(word, constant()?, shl)?,
                Op::Shr => machine.with_register(word, shr)?,
                Op::ShrInt => go!(machine.with_int(word, word.int(), shr)?; self.then_add()?),
                Op::ShrWide => machine.with_int(word, constant()?, shr)?,
                Op::Not => machine.with_int(word, -1, xor)?,
                Op::Neg => machine.negate(word)?,
                Op::Inc => go!(self.count(word.a(), 1)?),
                Op::Dec => go!(self.count(word.a(), -1)?),
                Op::IncLocal => machine.step_local(word, 1)?,
                Op::DecLocal => machine.step_local(word, -1)?,

                Op::Addf => {
                    go!(machine.with_floats(word, addf)?; self.then_count()?)
                }
                Op::Subf => machine.with_floats(word, subf)?,
                Op::Mulf => {
                    go!(machine.with_floats(word, mulf)?; self.then_addf()?)
                }
                Op::Divf => go!(machine.with_floats(word, divf)?; self.then_addf()?),
                Op::Typeof => machine.type_of(word),

                Op::Cmp => go!(self.compare(word, self.machine.int(word.b())?)?),
                Op::CmpInt => go!(self.compare(word, word.int())?),
                Op::CmpWide => go!(self.compare(word, constant()?)?),
                Op::Cmpf => {
                    machine.compare_floats(word)?;
                    go!(self.then_branch()?)
                }
                Op::Jl | Op::Je | Op::Jle | Op::Jg | Op::Jge | Op::Jne => go!(self.branch(word)),
                Op::Jt if machine.get(word.a()).is_true() => go!(self.jump(word.index())),
                Op::Jf if !machine.get(word.a()).is_true() => go!(self.jump(word.index())),
                Op::Jt | Op::Jf => {}
                Op::Jmp => go!(self.jump(word.index())),
                Op::JmpReg => go!(self.jump(self.address_in(word.a())?)),
                Op::Call => go!(self.call(word.index())?),
                Op::CallReg => go!(self.call(self.address_in(word.a())?)?),
                Op::Ret => go!(self.ret()?),

                Op::Push => machine.push(word.a())?,
                Op::Pop => go!(machine.pop(word.a())?; self.then_add()?),
                Op::Dup => machine.duplicate(1, 1)?,
                Op::Dup2 => machine.duplicate(2, 2)?,
                Op::Over => machine.duplicate(2, 1)?,
                Op::Swap => machine.swap()?,
                Op::Drop => machine.drop_top()?,
                Op::Enter => machine.enter(word.index())?,
                Op::Leave => machine.leave()?,
            }
            self.pc += 1;
        }
    }

    #[inline(always)]
    fn fetch(&self) -> Result<Fetched<'a>, Exit> {
        self.window.get(self.pc).map(Fetched::from).ok_or(Exit::OutOfFuel)
    }

    #[inline(always)]
    fn open_window(&mut self) {
        self.window = &self.code[..self.horizon.min(self.code.len())];
    }

    #[inline(always)]
    fn jump(&mut self, target: usize) {
        self.horizon = self.horizon - (self.pc + 1) + target;
        self.pc = target;
        self.open_window();
    }

    #[inline(always)]
    fn branch(&mut self, word: Fetched<'_>) {
        if word.jumps_on(self.machine.flags) { self.jump(word.index()) } else { self.pc += 1 }
    }

    #[inline(always)]
    fn address_in(&self, register: Slot) -> Checked<usize> {
        let address = self.machine.int(register)?;
        let inside = usize::try_from(address).ok().filter(|at| *at <= self.code.len());
        inside.ok_or_else(|| Fault::CodeAddress(address).into())
    }

    #[inline(always)]
    fn call(&mut self, target: usize) -> Checked<()> {
        let depth = self.machine.depth;
        if depth >= MAX_CALL_DEPTH {
            return Err(fail(|| Fault::CallDepth));
        }
        self.machine.push_int(self.pc as i64 + 1)?;
        self.machine.call_sites[depth] = Address(self.pc as u32);
        self.machine.depth = depth + 1;
        self.jump(target);
        Ok(())
    }

    #[inline(always)]
    fn ret(&mut self) -> Checked<()> {
        let address = self.machine.pop_return_address()?;
        self.machine.depth = self.machine.depth.saturating_sub(1);
        self.jump(address.min(self.code.len() as u64) as usize);
        Ok(())
    }
}

#[inline(never)]
fn native(
    machine: &mut Machine,
    host: &mut Host,
    program: &Bound,
    module: &Module<'_>,
    word: Fetched<'_>,
    destination: Option<Slot>,
) -> Result<(), Exit> {
    let site = module.site(word.index()).ok_or_else(|| fail(|| Fault::ImageChanged))?;
    match program.natives.get(site.native) {
        Some(Some(native)) => native.call(machine, host, site.arguments, destination),
        _ => Err(Fault::UnknownNative(module.native_name(site).to_owned()).into()),
    }
}
