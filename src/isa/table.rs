//! The one table of instructions. The assembler, verifier, linker, disassembler and flow analysis
//! all read it.

use super::effect::Access::{Read, Update, Write};
use super::effect::Control::{Branch, Call, CallRegister, Jump, JumpToRegister, Return, Stop};
use super::effect::FrameChange::{Close, Open};
use super::effect::Written::{LikeB, OfNative, Stored};
use super::effect::{Effect, NEXT, goes, sets, writes};
use crate::value::types::{ANY, BOOL, FLOAT, INT, NULL, NUMBER, STR, Types};

/// What an instruction takes in one position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operand {
    /// A register.
    Reg,
    /// A register in brackets, which holds a memory address.
    Cell,
    /// An integer that fits the immediate.
    Int,
    /// Any other integer, as an index into the constants.
    Wide,
    /// A float, as an index into the constants.
    Float,
    /// A string, as an index into the string pool.
    Text,
    /// A data label's address.
    Data,
    /// A code label's address.
    Target,
    /// A local's slot in the newest frame.
    Local,
    /// A local's slot in the first register byte, where the immediate is needed for something else.
    LocalByte,
    /// `null`, `false` or `true`.
    Json,
    /// The registers that `enter` saves, as a mask in the first two register bytes.
    Saved,
    /// The names of a frame's locals, as their count.
    Locals,
    /// A native and its arguments, as an index into the call sites.
    Site,
}

impl Operand {
    pub const fn is_register(self) -> bool {
        matches!(self, Operand::Reg | Operand::Cell)
    }

    pub const fn is_immediate(self) -> bool {
        !self.is_register() && !matches!(self, Operand::LocalByte | Operand::Saved)
    }
}

const JSON_LITERAL: Types = NULL.or(BOOL);

macro_rules! instructions {
    ($($opcode:literal $name:ident $mnemonic:literal [$($operand:ident),*] $effect:expr, $doc:literal)*) => {
        /// One form of an instruction. The numbers are part of the image format.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(u8)]
        pub(crate) enum Op {
            $(#[doc = $doc] $name = $opcode,)*
        }

        impl Op {
            /// In table order, which is the order in which the assembler tries a mnemonic's forms.
            pub const ALL: &[Op] = &[$(Op::$name),*];

            #[inline(always)]
            pub const fn from_opcode(opcode: u8) -> Option<Op> {
                match opcode {
                    $($opcode => Some(Op::$name),)*
                    _ => None,
                }
            }

            pub const fn mnemonic(self) -> &'static str {
                match self {
                    $(Op::$name => $mnemonic,)*
                }
            }

            pub const fn operands(self) -> &'static [Operand] {
                match self {
                    $(Op::$name => &[$(Operand::$operand),*],)*
                }
            }

            pub const fn effect(self) -> &'static Effect {
                match self {
                    $(Op::$name => &const { $effect },)*
                }
            }
        }
    };
}

instructions! {
    0x01 Hlt       "hlt"     []                goes(Stop),                            "Stops the run."
    0x02 EndFile   "endfile" []                goes(Stop),                            "Stops the run, at no cost in budget."
    0x03 Ncall     "ncall"   [Site]            NEXT,                                  "Calls a native and drops its result."
    0x04 Ncallr    "ncallr"  [Reg, Site]       writes(OfNative),                      "a = the native's result"
    0x66 NcallrLocal "ncallr" [LocalByte, Site] NEXT.local(Write),                    "local = the native's result"
    0x67 Ntry      "ntry"    [Reg, Site]       sets(ANY).flags(Write),                "a = the native's result, or its failure"
    0x68 NtryLocal "ntry"    [LocalByte, Site] NEXT.local(Write).flags(Write),        "local = the native's result, or its failure"

    0x05 Mov       "mov"     [Reg, Reg]        writes(LikeB).b(ANY),                  "a = b"
    0x06 MovInt    "mov"     [Reg, Int]        sets(INT),                             "a = int"
    0x07 MovWide   "mov"     [Reg, Wide]       sets(INT),                             "a = int"
    0x08 MovFloat  "mov"     [Reg, Float]      sets(FLOAT),                           "a = float"
    0x09 MovText   "mov"     [Reg, Text]       sets(STR),                             "a = string"
    0x0A GetLocal  "mov"     [Reg, Local]      writes(Stored).local(Read),            "a = local"
    0x0B SetLocal  "mov"     [Local, Reg]      NEXT.a(ANY).local(Write),              "local = a"
    0x60 MovJson   "mov"     [Reg, Json]       sets(JSON_LITERAL),                    "a = null, false or true"
    0x61 LocalInt  "mov"     [LocalByte, Int]  NEXT.local(Write),                     "local = int"
    0x62 LocalWide "mov"     [LocalByte, Wide] NEXT.local(Write),                     "local = int"
    0x63 LocalFloat "mov"    [LocalByte, Float] NEXT.local(Write),                    "local = float"
    0x64 LocalText "mov"     [LocalByte, Text] NEXT.local(Write),                     "local = string"
    0x65 LocalJson "mov"     [LocalByte, Json] NEXT.local(Write),                     "local = null, false or true"
    0x0C MovData   "mov"     [Reg, Data]       sets(INT),                             "a = the address of a memory cell"
    0x0D Lea       "lea"     [Reg, Target]     sets(INT),                             "a = the address of an instruction"
    0x0E Load      "load"    [Reg, Cell]       writes(Stored).b(INT).cell(Read),      "a = memory at b"
    0x0F Store     "store"   [Cell, Reg]       NEXT.a(INT).b(ANY).cell(Write),        "memory at a = b"

    0x10 Add       "add"     [Reg, Reg, Reg]   sets(INT).b(INT).c(INT),               "a = b + c"
    0x11 AddInt    "add"     [Reg, Reg, Int]   sets(INT).b(INT),                      "a = b + int"
    0x12 AddWide   "add"     [Reg, Reg, Wide]  sets(INT).b(INT),                      "a = b + int"
    0x13 Sub       "sub"     [Reg, Reg, Reg]   sets(INT).b(INT).c(INT),               "a = b - c"
    0x14 SubInt    "sub"     [Reg, Reg, Int]   sets(INT).b(INT),                      "a = b - int"
    0x15 SubWide   "sub"     [Reg, Reg, Wide]  sets(INT).b(INT),                      "a = b - int"
    0x16 Mul       "mul"     [Reg, Reg, Reg]   sets(INT).b(INT).c(INT),               "a = b * c"
    0x17 MulInt    "mul"     [Reg, Reg, Int]   sets(INT).b(INT),                      "a = b * int"
    0x18 MulWide   "mul"     [Reg, Reg, Wide]  sets(INT).b(INT),                      "a = b * int"
    0x19 Div       "div"     [Reg, Reg, Reg]   sets(INT).b(INT).c(INT),               "a = b / c, toward zero"
    0x1A DivInt    "div"     [Reg, Reg, Int]   sets(INT).b(INT),                      "a = b / int, toward zero"
    0x1B DivWide   "div"     [Reg, Reg, Wide]  sets(INT).b(INT),                      "a = b / int, toward zero"
    0x1C Mod       "mod"     [Reg, Reg, Reg]   sets(INT).b(INT).c(INT),               "a = b % c"
    0x1D ModInt    "mod"     [Reg, Reg, Int]   sets(INT).b(INT),                      "a = b % int"
    0x1E ModWide   "mod"     [Reg, Reg, Wide]  sets(INT).b(INT),                      "a = b % int"
    0x1F And       "and"     [Reg, Reg, Reg]   sets(INT).b(INT).c(INT),               "a = b & c"
    0x20 AndInt    "and"     [Reg, Reg, Int]   sets(INT).b(INT),                      "a = b & int"
    0x21 AndWide   "and"     [Reg, Reg, Wide]  sets(INT).b(INT),                      "a = b & int"
    0x22 Or        "or"      [Reg, Reg, Reg]   sets(INT).b(INT).c(INT),               "a = b | c"
    0x23 OrInt     "or"      [Reg, Reg, Int]   sets(INT).b(INT),                      "a = b | int"
    0x24 OrWide    "or"      [Reg, Reg, Wide]  sets(INT).b(INT),                      "a = b | int"
    0x25 Xor       "xor"     [Reg, Reg, Reg]   sets(INT).b(INT).c(INT),               "a = b ^ c"
    0x26 XorInt    "xor"     [Reg, Reg, Int]   sets(INT).b(INT),                      "a = b ^ int"
    0x27 XorWide   "xor"     [Reg, Reg, Wide]  sets(INT).b(INT),                      "a = b ^ int"
    0x28 Shl       "shl"     [Reg, Reg, Reg]   sets(INT).b(INT).c(INT),               "a = b << c"
    0x29 ShlInt    "shl"     [Reg, Reg, Int]   sets(INT).b(INT),                      "a = b << int"
    0x2A ShlWide   "shl"     [Reg, Reg, Wide]  sets(INT).b(INT),                      "a = b << int"
    0x2B Shr       "shr"     [Reg, Reg, Reg]   sets(INT).b(INT).c(INT),               "a = b >> c, keeping the sign"
    0x2C ShrInt    "shr"     [Reg, Reg, Int]   sets(INT).b(INT),                      "a = b >> int, keeping the sign"
    0x2D ShrWide   "shr"     [Reg, Reg, Wide]  sets(INT).b(INT),                      "a = b >> int, keeping the sign"
    0x2E Not       "not"     [Reg, Reg]        sets(INT).b(INT),                      "a = !b"
    0x2F Neg       "neg"     [Reg, Reg]        writes(LikeB).b(NUMBER),               "a = -b, for an int or a float"

    0x30 Inc       "inc"     [Reg]             sets(INT).a(INT),                      "a += 1"
    0x31 IncLocal  "inc"     [Local]           NEXT.local(Update),                    "local += 1"
    0x32 Dec       "dec"     [Reg]             sets(INT).a(INT),                      "a -= 1"
    0x33 DecLocal  "dec"     [Local]           NEXT.local(Update),                    "local -= 1"
    0x34 Addf      "addf"    [Reg, Reg, Reg]   sets(FLOAT).b(NUMBER).c(NUMBER),       "a = b + c, as floats"
    0x35 Subf      "subf"    [Reg, Reg, Reg]   sets(FLOAT).b(NUMBER).c(NUMBER),       "a = b - c, as floats"
    0x36 Mulf      "mulf"    [Reg, Reg, Reg]   sets(FLOAT).b(NUMBER).c(NUMBER),       "a = b * c, as floats"
    0x37 Divf      "divf"    [Reg, Reg, Reg]   sets(FLOAT).b(NUMBER).c(NUMBER),       "a = b / c, as floats"
    0x38 Typeof    "typeof"  [Reg, Reg]        sets(STR).b(ANY),                      "a = the name of b's type"
    0x39 Cmp       "cmp"     [Reg, Reg]        NEXT.a(INT).b(INT).flags(Write),       "Sets the flags from a and b."
    0x3A CmpInt    "cmp"     [Reg, Int]        NEXT.a(INT).flags(Write),              "Sets the flags from a and an int."
    0x3B CmpWide   "cmp"     [Reg, Wide]       NEXT.a(INT).flags(Write),              "Sets the flags from a and an int."
    0x3C Cmpf      "cmpf"    [Reg, Reg]        NEXT.a(NUMBER).b(NUMBER).flags(Write), "Sets the flags from a and b, as floats."
    0x3D Jt        "jt"      [Reg, Target]     goes(Branch).a(ANY),                   "Jumps unless a is JSON null or false."
    0x3E Jf        "jf"      [Reg, Target]     goes(Branch).a(ANY),                   "Jumps if a is JSON null or false."
    0x69 Jz        "jz"      [Reg, Target]     goes(Branch).a(ANY),                   "Jumps if a is zero, empty, false or null."
    0x6A JzLocal   "jz"      [LocalByte, Target] goes(Branch).local(Read),            "Jumps if the local is."
    0x6B Jnz       "jnz"     [Reg, Target]     goes(Branch).a(ANY),                   "Jumps unless a is zero, empty, false or null."
    0x6C JnzLocal  "jnz"     [LocalByte, Target] goes(Branch).local(Read),            "Jumps unless the local is."

    // The low four bits of these opcodes are the set of `Flags` on which they jump.
    0x41 Jl        "jl"      [Target]          goes(Branch).flags(Read),              "Jumps if less."
    0x42 Je        "je"      [Target]          goes(Branch).flags(Read),              "Jumps if equal."
    0x43 Jle       "jle"     [Target]          goes(Branch).flags(Read),              "Jumps if less or equal."
    0x44 Jg        "jg"      [Target]          goes(Branch).flags(Read),              "Jumps if greater."
    0x46 Jge       "jge"     [Target]          goes(Branch).flags(Read),              "Jumps if greater or equal."
    0x4D Jne       "jne"     [Target]          goes(Branch).flags(Read),              "Jumps unless equal."

    0x50 JmpReg    "jmp"     [Reg]             goes(JumpToRegister).a(INT),           "Jumps to the address in a."
    0x4F Jmp       "jmp"     [Target]          goes(Jump),                            "Jumps."
    0x51 CallReg   "call"    [Reg]             goes(CallRegister).a(INT).stack(0, 1), "Pushes the next address and jumps to the one in a."
    0x52 Call      "call"    [Target]          goes(Call).stack(0, 1),                "Pushes the next address and jumps."
    0x6D CallPop   "callpop" []                goes(CallRegister).stack(1, 1),        "Pops an address and calls it."
    0x53 Ret       "ret"     []                goes(Return).stack(1, 0),              "Pops an address and jumps to it."
    0x54 Push      "push"    [Reg]             NEXT.a(ANY).stack(0, 1),               "Pushes a."
    0x55 Pop       "pop"     [Reg]             writes(Stored).stack(1, 0),            "Pops into a."
    0x56 Dup       "dup"     []                NEXT.stack(1, 2),                      "x → x x"
    0x57 Dup2      "dup2"    []                NEXT.stack(2, 4),                      "x y → x y x y"
    0x58 Swap      "swap"    []                NEXT.stack(2, 2),                      "x y → y x"
    0x59 Over      "over"    []                NEXT.stack(2, 3),                      "x y → x y x"
    0x5A Drop      "drop"    []                NEXT.stack(1, 0),                      "x →"
    0x5B Enter     "enter"   [Locals]          NEXT.frame(Open),                      "Opens a frame."
    0x6E EnterSaving "enter" [Saved, Locals]   NEXT.frame(Open),                      "Opens a frame that keeps the values of some registers."
    0x5C Leave     "leave"   []                NEXT.frame(Close),                     "Closes a frame and drops what was pushed in it."
}

impl Op {
    /// Other names of instructions, which read better after `ntry`.
    pub const ALIASES: [(&str, Op); 2] = [("jok", Op::Je), ("jerr", Op::Jne)];

    /// Each form with its mnemonic, and the aliases.
    pub fn spellings() -> impl Iterator<Item = (&'static str, Op)> {
        Op::ALL.iter().map(|op| (op.mnemonic(), *op)).chain(Op::ALIASES)
    }

    /// The first version of the image format that has it.
    pub fn since_format(self) -> u32 {
        if (self as u8) < Op::MovJson as u8 { 1 } else { 2 }
    }

    /// The bits of a word's first four bytes that mean something.
    pub fn used_bits(self) -> u32 {
        match self.operands().first() {
            Some(Operand::LocalByte) => 0xFFFF,
            Some(Operand::Saved) => 0xFF_FFFF,
            _ => [0xFF, 0x0FFF, 0x0F_0FFF, 0x0F0F_0FFF][self.register_count()],
        }
    }

    /// Whether it calls a native whose failure the program handles.
    pub fn tries(self) -> bool {
        matches!(self, Op::Ntry | Op::NtryLocal)
    }

    pub fn register_count(self) -> usize {
        self.operands().iter().filter(|operand| operand.is_register()).count()
    }

    /// What the immediate stands for, if this form has one.
    pub fn immediate_kind(self) -> Option<Operand> {
        self.operands().iter().copied().find(|operand| operand.is_immediate())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_effect_accounts_for_each_operand() {
        for op in Op::ALL {
            let Effect { reads, result, control, local, cell, .. } = *op.effect();
            for (position, read) in reads.iter().enumerate() {
                let is_used = read.may_be(ANY) || position == 0 && result.is_some();
                assert_eq!(is_used, position < op.register_count(), "{op:?}");
            }
            let has = |operand| op.operands().contains(&operand);
            assert_eq!(
                matches!(control, Branch | Jump | Call),
                has(Operand::Target) && *op != Op::Lea
            );
            assert_eq!(
                (local.is_some(), cell.is_some()),
                (has(Operand::Local) || has(Operand::LocalByte), has(Operand::Cell))
            );
        }
    }

    #[test]
    fn released_opcodes_keep_their_numbers() {
        let row = |op: &Op| format!("{:#04x} {} {:?}", *op as u8, op.mnemonic(), op.operands());
        let rows: Vec<String> = Op::ALL.iter().map(row).collect();
        let first = include_str!("../../fixtures/golden/opcodes.txt").lines();
        for pinned in first.chain(include_str!("../../fixtures/golden/opcodes-2.txt").lines()) {
            assert!(rows.iter().any(|row| row == pinned), "{pinned}");
        }
    }
}
