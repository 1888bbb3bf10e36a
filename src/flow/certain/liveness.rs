//! What may still happen to the value in each register, followed backward through calls.

use super::program::Program;
use crate::flow::Instruction;
use crate::isa::{Address, Control, FrameChange, Register};

const ALL: u16 = u16::MAX;

/// What may happen to the registers' values between one instruction and its function's return. Each
/// field is a mask of registers.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct LiveRegisters {
    /// Their values may be read, also by a function that is called.
    pub read: u16,
    /// Their values may be read by an instruction of the function itself.
    pub used: u16,
    /// Their values may still be there at the return.
    pub kept: u16,
}

impl LiveRegisters {
    fn or(self, other: LiveRegisters) -> LiveRegisters {
        LiveRegisters {
            read: self.read | other.read,
            used: self.used | other.used,
            kept: self.kept | other.kept,
        }
    }

    fn only(self, mask: u16) -> LiveRegisters {
        LiveRegisters { read: self.read & mask, used: self.used & mask, kept: self.kept & mask }
    }
}

pub(crate) struct Liveness {
    fates: Vec<LiveRegisters>,
}

impl Liveness {
    pub fn new(program: &Program<'_>) -> Liveness {
        let end = program.code.module.end().0;
        let mut liveness = Liveness { fates: vec![LiveRegisters::default(); end as usize + 1] };
        // Each jump and call, by its target.
        let mut sources: Vec<(Address, Address)> = Vec::new();
        for at in (0..end).rev().map(Address) {
            let Some(instruction) = program.code.as_written(at) else { continue };
            liveness.fates[at.index()] = liveness.before(at, &instruction);
            let leads = instruction.effect().control.has_target();
            sources.extend(leads.then(|| (instruction.word.target(), at)));
        }
        // The backward pass saw each forward jump's target first, so only backward jumps are stale.
        let mut pending: Vec<Address> =
            sources.iter().filter(|(to, from)| to <= from).map(|it| it.1).collect();
        sources.sort_unstable();
        while let Some(at) = pending.pop() {
            let Some(fate) = program.code.as_written(at).map(|it| liveness.before(at, &it)) else {
                continue;
            };
            if std::mem::replace(&mut liveness.fates[at.index()], fate) != fate {
                let leading = sources[sources.partition_point(|(to, _)| *to < at)..].iter();
                pending.extend(leading.take_while(|(to, _)| *to == at).map(|it| it.1));
                pending.extend(at.0.checked_sub(1).map(Address));
            }
        }
        liveness
    }

    pub fn at(&self, at: Address) -> LiveRegisters {
        self.fates[at.index()]
    }

    fn before(&self, at: Address, instruction: &Instruction<'_>) -> LiveRegisters {
        let (next, target) = (self.at(at.next()), || self.at(instruction.word.target()));
        let after = match instruction.effect().control {
            Control::Next if instruction.ends_run() => LiveRegisters::default(),
            Control::Next => next,
            Control::Branch => next.or(target()),
            Control::Jump => target(),
            Control::Call => next
                .only(target().kept)
                .or(LiveRegisters { read: target().read, ..LiveRegisters::default() }),
            Control::JumpToRegister | Control::CallRegister => {
                LiveRegisters { read: ALL, used: 0, kept: ALL }
            }
            Control::Return => LiveRegisters { kept: ALL, ..LiveRegisters::default() },
            Control::Stop => LiveRegisters::default(),
        };
        let written = instruction.destination().map_or(0, Register::bit);
        let used = instruction.reads().fold(0, |mask, (register, _)| mask | register.bit());
        let mut fate = after.only(!written).or(LiveRegisters { read: used, used, kept: 0 });
        match instruction.effect().frame {
            Some(FrameChange::Open) => fate.read |= instruction.frame.saved,
            Some(FrameChange::Close) => fate.used &= !instruction.frame.saved,
            None => {}
        }
        // The arguments of a native that we do not know are not in `reads`.
        fate.read |= if instruction.calls_unknown_native() { ALL } else { 0 };
        fate
    }
}
