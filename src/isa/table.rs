//! The one table of instructions. The assembler, verifier, linker and disassembler all read it.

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
    /// The names of a frame's locals, as their count.
    Locals,
    /// A native and its arguments, as an index into the call sites.
    Site,
}

impl Operand {
    pub const fn is_register(self) -> bool {
        matches!(self, Operand::Reg | Operand::Cell)
    }
}

macro_rules! instructions {
    ($($opcode:literal $name:ident $mnemonic:literal [$($operand:ident),*] $effect:literal)*) => {
        /// One form of an instruction. The numbers are part of the image format.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(u8)]
        pub(crate) enum Op {
            $(#[doc = $effect] $name = $opcode,)*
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
        }
    };
}

instructions! {
    0x01 Hlt       "hlt"     []                "Stops the run."
    0x02 EndFile   "endfile" []                "Stops the run, at no cost in budget."
    0x03 Ncall     "ncall"   [Site]            "Calls a native and drops its result."
    0x04 Ncallr    "ncallr"  [Reg, Site]       "a = the native's result"

    0x05 Mov       "mov"     [Reg, Reg]        "a = b"
    0x06 MovInt    "mov"     [Reg, Int]        "a = int"
    0x07 MovWide   "mov"     [Reg, Wide]       "a = int"
    0x08 MovFloat  "mov"     [Reg, Float]      "a = float"
    0x09 MovText   "mov"     [Reg, Text]       "a = string"
    0x0A GetLocal  "mov"     [Reg, Local]      "a = local"
    0x0B SetLocal  "mov"     [Local, Reg]      "local = a"
    0x0C MovData   "mov"     [Reg, Data]       "a = the address of a memory cell"
    0x0D Lea       "lea"     [Reg, Target]     "a = the address of an instruction"
    0x0E Load      "load"    [Reg, Cell]       "a = memory at b"
    0x0F Store     "store"   [Cell, Reg]       "memory at a = b"

    0x10 Add       "add"     [Reg, Reg, Reg]   "a = b + c"
    0x11 AddInt    "add"     [Reg, Reg, Int]   "a = b + int"
    0x12 AddWide   "add"     [Reg, Reg, Wide]  "a = b + int"
    0x13 Sub       "sub"     [Reg, Reg, Reg]   "a = b - c"
    0x14 SubInt    "sub"     [Reg, Reg, Int]   "a = b - int"
    0x15 SubWide   "sub"     [Reg, Reg, Wide]  "a = b - int"
    0x16 Mul       "mul"     [Reg, Reg, Reg]   "a = b * c"
    0x17 MulInt    "mul"     [Reg, Reg, Int]   "a = b * int"
    0x18 MulWide   "mul"     [Reg, Reg, Wide]  "a = b * int"
    0x19 Div       "div"     [Reg, Reg, Reg]   "a = b / c, toward zero"
    0x1A DivInt    "div"     [Reg, Reg, Int]   "a = b / int, toward zero"
    0x1B DivWide   "div"     [Reg, Reg, Wide]  "a = b / int, toward zero"
    0x1C Mod       "mod"     [Reg, Reg, Reg]   "a = b % c"
    0x1D ModInt    "mod"     [Reg, Reg, Int]   "a = b % int"
    0x1E ModWide   "mod"     [Reg, Reg, Wide]  "a = b % int"
    0x1F And       "and"     [Reg, Reg, Reg]   "a = b & c"
    0x20 AndInt    "and"     [Reg, Reg, Int]   "a = b & int"
    0x21 AndWide   "and"     [Reg, Reg, Wide]  "a = b & int"
    0x22 Or        "or"      [Reg, Reg, Reg]   "a = b | c"
    0x23 OrInt     "or"      [Reg, Reg, Int]   "a = b | int"
    0x24 OrWide    "or"      [Reg, Reg, Wide]  "a = b | int"
    0x25 Xor       "xor"     [Reg, Reg, Reg]   "a = b ^ c"
    0x26 XorInt    "xor"     [Reg, Reg, Int]   "a = b ^ int"
    0x27 XorWide   "xor"     [Reg, Reg, Wide]  "a = b ^ int"
    0x28 Shl       "shl"     [Reg, Reg, Reg]   "a = b << c"
    0x29 ShlInt    "shl"     [Reg, Reg, Int]   "a = b << int"
    0x2A ShlWide   "shl"     [Reg, Reg, Wide]  "a = b << int"
    0x2B Shr       "shr"     [Reg, Reg, Reg]   "a = b >> c, keeping the sign"
    0x2C ShrInt    "shr"     [Reg, Reg, Int]   "a = b >> int, keeping the sign"
    0x2D ShrWide   "shr"     [Reg, Reg, Wide]  "a = b >> int, keeping the sign"
    0x2E Not       "not"     [Reg, Reg]        "a = !b"
    0x2F Neg       "neg"     [Reg, Reg]        "a = -b, for an int or a float"

    0x30 Inc       "inc"     [Reg]             "a += 1"
    0x31 IncLocal  "inc"     [Local]           "local += 1"
    0x32 Dec       "dec"     [Reg]             "a -= 1"
    0x33 DecLocal  "dec"     [Local]           "local -= 1"
    0x34 Addf      "addf"    [Reg, Reg, Reg]   "a = b + c, as floats"
    0x35 Subf      "subf"    [Reg, Reg, Reg]   "a = b - c, as floats"
    0x36 Mulf      "mulf"    [Reg, Reg, Reg]   "a = b * c, as floats"
    0x37 Divf      "divf"    [Reg, Reg, Reg]   "a = b / c, as floats"
    0x38 Typeof    "typeof"  [Reg, Reg]        "a = the name of b's type"
    0x39 Cmp       "cmp"     [Reg, Reg]        "Sets the flags from a and b."
    0x3A CmpInt    "cmp"     [Reg, Int]        "Sets the flags from a and an int."
    0x3B CmpWide   "cmp"     [Reg, Wide]       "Sets the flags from a and an int."
    0x3C Cmpf      "cmpf"    [Reg, Reg]        "Sets the flags from a and b, as floats."
    0x3D Jt        "jt"      [Reg, Target]     "Jumps unless a is JSON null or false."
    0x3E Jf        "jf"      [Reg, Target]     "Jumps if a is JSON null or false."

    // The low four bits of these opcodes are the set of `Flags` on which they jump.
    0x41 Jl        "jl"      [Target]          "Jumps if less."
    0x42 Je        "je"      [Target]          "Jumps if equal."
    0x43 Jle       "jle"     [Target]          "Jumps if less or equal."
    0x44 Jg        "jg"      [Target]          "Jumps if greater."
    0x46 Jge       "jge"     [Target]          "Jumps if greater or equal."
    0x4D Jne       "jne"     [Target]          "Jumps unless equal."

    0x50 JmpReg    "jmp"     [Reg]             "Jumps to the address in a."
    0x4F Jmp       "jmp"     [Target]          "Jumps."
    0x51 CallReg   "call"    [Reg]             "Pushes the next address and jumps to the one in a."
    0x52 Call      "call"    [Target]          "Pushes the next address and jumps."
    0x53 Ret       "ret"     []                "Pops an address and jumps to it."
    0x54 Push      "push"    [Reg]             "Pushes a."
    0x55 Pop       "pop"     [Reg]             "Pops into a."
    0x56 Dup       "dup"     []                "x → x x"
    0x57 Dup2      "dup2"    []                "x y → x y x y"
    0x58 Swap      "swap"    []                "x y → y x"
    0x59 Over      "over"    []                "x y → x y x"
    0x5A Drop      "drop"    []                "x →"
    0x5B Enter     "enter"   [Locals]          "Opens a frame."
    0x5C Leave     "leave"   []                "Closes a frame and drops what was pushed in it."
}

impl Op {
    pub fn register_count(self) -> usize {
        self.operands().iter().filter(|operand| operand.is_register()).count()
    }

    pub fn may_jump(self) -> bool {
        let has_target = self.operands().last() == Some(&Operand::Target) && self != Op::Lea;
        has_target || matches!(self, Op::JmpReg | Op::CallReg | Op::Ret)
    }

    /// What the immediate stands for, if this form has one.
    pub fn immediate_kind(self) -> Option<Operand> {
        self.operands().iter().copied().find(|operand| !operand.is_register())
    }
}

#[cfg(test)]
mod tests {
    use super::Op;

    #[test]
    fn released_opcodes_keep_their_numbers() {
        let row = |op: &Op| format!("{:#04x} {} {:?}", *op as u8, op.mnemonic(), op.operands());
        let rows: Vec<String> = Op::ALL.iter().map(row).collect();
        for pinned in include_str!("../../fixtures/golden/opcodes.txt").lines() {
            assert!(rows.iter().any(|row| row == pinned), "{pinned}");
        }
    }
}
