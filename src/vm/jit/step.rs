//! Instructions in the few shapes that the compiler tells apart, with their constants looked up.

use super::analysis::Kind;
use crate::isa::{Address, MAX_LOCALS, Op, Operand, Register, Word};
use crate::vm::program::Bound;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum IntOp {
    Add,
    Sub,
    Mul,
    Div,
    Mod,
    And,
    Or,
    Xor,
    Shl,
    Shr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FloatOp {
    Add,
    Sub,
    Mul,
    Div,
}

/// The right operand of an integer instruction.
#[derive(Clone, Copy, Debug)]
pub(super) enum Right {
    Register(Register),
    Constant(i64),
}

/// Where a value lies outside the registers.
#[derive(Clone, Copy, Debug)]
pub(super) enum Place {
    Cell(Register),
    Local(u32),
    /// Reading it pops, and writing it pushes.
    Stack,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Step {
    SetInt {
        to: Register,
        int: i64,
    },
    SetFloat {
        to: Register,
        float: f64,
    },
    SetText {
        to: Register,
        index: u32,
    },
    Move {
        to: Register,
        from: Register,
    },
    /// Unless `expected` is `Any`, compiled code leaves on a value of another kind.
    Read {
        to: Register,
        from: Place,
        expected: Kind,
    },
    Write {
        to: Place,
        from: Register,
    },
    Int {
        op: IntOp,
        to: Register,
        left: Register,
        right: Right,
    },
    Float {
        op: FloatOp,
        to: Register,
        left: Register,
        right: Register,
    },
    Negate {
        to: Register,
        from: Register,
    },
    TypeOf {
        to: Register,
        from: Register,
    },
    AddToLocal {
        slot: u32,
        by: i64,
    },
    Compare {
        left: Register,
        right: Right,
    },
    CompareFloats {
        left: Register,
        right: Register,
    },
    /// `on` is the set of flags that take it.
    Branch {
        on: u8,
        target: Address,
    },
    BranchOnTruth {
        tested: Register,
        when: bool,
        target: Address,
    },
    Jump {
        target: Address,
        is_call: bool,
    },
    JumpToRegister {
        address: Register,
        is_call: bool,
    },
    Return,
    Duplicate {
        depth: u32,
        count: u32,
    },
    Swap,
    Drop,
    Enter {
        locals: u32,
    },
    Leave,
    Native {
        site: u32,
        to: Option<Register>,
    },
    /// Left to the interpreter: it ends the run, or is certain to fail.
    Interpret,
}

impl Step {
    pub fn decode(program: &Bound, at: Address) -> Step {
        let word = program.module().word(at);
        word.and_then(|word| Step::from_word(program, word)).unwrap_or(Step::Interpret)
    }

    fn from_word(program: &Bound, word: Word) -> Option<Step> {
        let module = program.module();
        let [a, b, c] = [0, 1, 2].map(|position| word.register(position));
        let constant = match word.immediate_kind() {
            Some(Operand::Wide | Operand::Float) => Some(module.constant(word.index())?),
            Some(Operand::Int) => Some(word.int()),
            Some(Operand::Target) if word.target() > module.end() => return None,
            Some(Operand::Local | Operand::Locals) if word.index() > MAX_LOCALS => return None,
            _ => None,
        };
        let right = |register| constant.map_or(Right::Register(register), Right::Constant);
        let int = |op| Step::Int { op, to: a, left: b, right: right(c) };
        let float = |op| Step::Float { op, to: a, left: b, right: c };
        let add_to_a =
            |by| Step::Int { op: IntOp::Add, to: a, left: a, right: Right::Constant(by) };
        let read = |from| Step::Read { to: a, from, expected: Kind::Any };
        let (number, target) = (word.immediate(), word.target());

        Some(match word.op()? {
            Op::Hlt | Op::EndFile => Step::Interpret,
            Op::Ncall => Step::Native { site: number, to: None },
            Op::Ncallr => Step::Native { site: number, to: Some(a) },
            Op::Mov => Step::Move { to: a, from: b },
            Op::MovInt | Op::MovWide => Step::SetInt { to: a, int: constant? },
            Op::MovData | Op::Lea => Step::SetInt { to: a, int: number.into() },
            Op::MovFloat => Step::SetFloat { to: a, float: f64::from_bits(constant? as u64) },
            Op::MovText => Step::SetText { to: a, index: number },
            Op::Load => read(Place::Cell(b)),
            Op::GetLocal => read(Place::Local(number)),
            Op::Pop => read(Place::Stack),
            Op::Store => Step::Write { to: Place::Cell(a), from: b },
            Op::SetLocal => Step::Write { to: Place::Local(number), from: a },
            Op::Push => Step::Write { to: Place::Stack, from: a },
            Op::Add | Op::AddInt | Op::AddWide => int(IntOp::Add),
            Op::Sub | Op::SubInt | Op::SubWide => int(IntOp::Sub),
            Op::Mul | Op::MulInt | Op::MulWide => int(IntOp::Mul),
            Op::Div | Op::DivInt | Op::DivWide => int(IntOp::Div),
            Op::Mod | Op::ModInt | Op::ModWide => int(IntOp::Mod),
            Op::And | Op::AndInt | Op::AndWide => int(IntOp::And),
            Op::Or | Op::OrInt | Op::OrWide => int(IntOp::Or),
            Op::Xor | Op::XorInt | Op::XorWide => int(IntOp::Xor),
            Op::Shl | Op::ShlInt | Op::ShlWide => int(IntOp::Shl),
            Op::Shr | Op::ShrInt | Op::ShrWide => int(IntOp::Shr),
            Op::Not => Step::Int { op: IntOp::Xor, to: a, left: b, right: Right::Constant(-1) },
            Op::Neg => Step::Negate { to: a, from: b },
            Op::Inc => add_to_a(1),
            Op::Dec => add_to_a(-1),
            Op::IncLocal => Step::AddToLocal { slot: number, by: 1 },
            Op::DecLocal => Step::AddToLocal { slot: number, by: -1 },
            Op::Addf => float(FloatOp::Add),
            Op::Subf => float(FloatOp::Sub),
            Op::Mulf => float(FloatOp::Mul),
            Op::Divf => float(FloatOp::Div),
            Op::Typeof => Step::TypeOf { to: a, from: b },
            Op::Cmp | Op::CmpInt | Op::CmpWide => Step::Compare { left: a, right: right(b) },
            Op::Cmpf => Step::CompareFloats { left: a, right: b },
            Op::Jl | Op::Je | Op::Jle | Op::Jg | Op::Jge | Op::Jne => {
                Step::Branch { on: word.opcode() & 0xF, target }
            }
            Op::Jt | Op::Jf => Step::BranchOnTruth { tested: a, when: word.is(Op::Jt), target },
            Op::Jmp | Op::Call => Step::Jump { target, is_call: word.is(Op::Call) },
            Op::JmpReg | Op::CallReg => {
                Step::JumpToRegister { address: a, is_call: word.is(Op::CallReg) }
            }
            Op::Ret => Step::Return,
            Op::Dup => Step::Duplicate { depth: 1, count: 1 },
            Op::Dup2 => Step::Duplicate { depth: 2, count: 2 },
            Op::Over => Step::Duplicate { depth: 2, count: 1 },
            Op::Swap => Step::Swap,
            Op::Drop => Step::Drop,
            Op::Enter => Step::Enter { locals: number },
            Op::Leave => Step::Leave,
        })
    }

    /// The registers that must hold ints, or the instruction fails.
    pub fn int_operands(self) -> impl Iterator<Item = Register> {
        let operands = match self {
            Step::Int { left, right, .. } | Step::Compare { left, right } => match right {
                Right::Register(right) => [Some(left), Some(right)],
                Right::Constant(_) => [Some(left), None],
            },
            Step::Read { from: Place::Cell(address), .. }
            | Step::Write { to: Place::Cell(address), .. }
            | Step::JumpToRegister { address, .. } => [Some(address), None],
            _ => [None, None],
        };
        operands.into_iter().flatten()
    }

    /// The other registers that compiled code reads. A native reads its arguments by itself.
    pub fn other_operands(self) -> impl Iterator<Item = Register> {
        let operands = match self {
            Step::Float { left, right, .. } | Step::CompareFloats { left, right } => {
                [Some(left), Some(right)]
            }
            Step::Move { from, .. } | Step::Write { from, .. } | Step::Negate { from, .. } => {
                [Some(from), None]
            }
            _ => [None, None],
        };
        operands.into_iter().flatten()
    }

    pub fn destination(self) -> Option<Register> {
        match self {
            Step::SetInt { to, .. }
            | Step::SetFloat { to, .. }
            | Step::SetText { to, .. }
            | Step::Move { to, .. }
            | Step::Read { to, .. }
            | Step::Int { to, .. }
            | Step::Float { to, .. }
            | Step::Negate { to, .. }
            | Step::TypeOf { to, .. } => Some(to),
            Step::Native { to, .. } => to,
            _ => None,
        }
    }

    /// Where it may jump, if that is written in it.
    pub fn target(self) -> Option<Address> {
        match self {
            Step::Branch { target, .. }
            | Step::BranchOnTruth { target, .. }
            | Step::Jump { target, .. } => Some(target),
            _ => None,
        }
    }

    /// Whether control can go straight on to the next address.
    pub fn falls_through(self) -> bool {
        !matches!(
            self,
            Step::Jump { .. } | Step::JumpToRegister { .. } | Step::Return | Step::Interpret
        )
    }

    pub fn is_call(self) -> bool {
        matches!(
            self,
            Step::Jump { is_call: true, .. } | Step::JumpToRegister { is_call: true, .. }
        )
    }

    /// The addresses that can come next, of those that are written in it.
    pub fn successors(self, at: Address) -> impl Iterator<Item = Address> {
        self.falls_through().then_some(at.next()).into_iter().chain(self.target())
    }
}
