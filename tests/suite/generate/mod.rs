//! Random programs that mostly run long.
//!
//! Registers have roles, so that operands usually have the right type. Now and then a role is
//! ignored, which changes types in the middle of a loop or ends the run with a fault.

pub mod values;

use std::fmt;
use std::ops::Range;

use proptest::collection::vec;
use proptest::prelude::*;

pub type Reg = usize;

const INTS: Range<Reg> = 0..5;
const NUMBERS: Range<Reg> = 5..7;
const TEXT: Reg = 7;
const LIST: Reg = 8;
const MIXED: Range<Reg> = 9..11;
const SCRATCH: Reg = 11;
/// One for each level of nesting.
const COUNTERS: Range<Reg> = 12..16;

const BRANCHES: [&str; 7] = ["jmp", "je", "jne", "jl", "jg", "jle", "jge"];
const EDGES: [i64; 10] =
    [0, -1, 64, 4096, (1 << 31) - 1, 1 << 31, -(1 << 31), -(1 << 31) - 1, i64::MAX, i64::MIN];

#[derive(Clone, Debug)]
pub enum Operand {
    Reg(Reg),
    Int(i64),
    Float(f64),
    Text(&'static str),
    /// `null`, `true` or `false`.
    Json(&'static str),
    /// A register in brackets.
    Cell(Reg),
    Data(usize),
    Code(usize),
    Local(usize),
    Native(&'static str),
}
use Operand::{Cell, Code, Data, Float, Int, Json, Local, Native, Reg as R, Text};

impl Operand {
    fn is_literal(&self) -> bool {
        matches!(self, Int(_) | Float(_) | Text(_) | Json(_))
    }
}

#[derive(Clone, Debug)]
pub struct Instruction {
    pub mnemonic: &'static str,
    pub operands: Vec<Operand>,
}

/// A program and its budget. `Display` and `Debug` give its source.
#[derive(Clone)]
pub struct Case {
    pub data: Vec<Operand>,
    pub code: Vec<Instruction>,
    pub budget: u64,
}

/// Each number becomes one piece of code, so a failing case shrinks by losing pieces.
pub fn cases() -> impl Strategy<Value = Case> {
    let budget = prop_oneof![1 => 0..200u64, 5 => 200..20_000u64];
    (vec(any::<u64>().no_shrink(), 1..12), budget).prop_map(|(pieces, budget)| {
        let mut writer = Writer::new(&ARITHMETIC, pieces[0]);
        let data = (0..4).map(|_| writer.literal()).collect();
        writer.emit("mov", [R(TEXT), Text("é")]);
        writer.emit("ncallr", [R(LIST), Native("json.array")]);
        for register in INTS.chain(NUMBERS) {
            writer.emit("mov", [R(register), Int(register as i64 * 7 + 3)]);
        }
        for piece in pieces {
            writer.state = piece;
            writer.structure(0);
        }
        Case { data, code: writer.code, budget }
    })
}

/// What fills the loops, conditions, functions and frames of a program.
struct Style {
    ints: Range<Reg>,
    /// They follow the ints.
    numbers: Range<Reg>,
    /// One register in so many is chosen with no regard to its role.
    slip_odds: usize,
    simple: fn(&mut Writer),
}

static ARITHMETIC: Style =
    Style { ints: INTS, numbers: NUMBERS, slip_odds: 150, simple: Writer::arithmetic };

struct Writer {
    style: &'static Style,
    code: Vec<Instruction>,
    state: u64,
    /// How many locals the nearest `enter` above has named.
    locals: usize,
}

impl Writer {
    fn new(style: &'static Style, state: u64) -> Writer {
        Writer { style, code: Vec::new(), state, locals: 0 }
    }

    /// SplitMix64.
    fn below(&mut self, end: usize) -> usize {
        self.state = self.state.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let z = (self.state ^ (self.state >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        ((z ^ (z >> 31)) % end as u64) as usize
    }

    fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == 0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    fn register(&mut self, role: Range<Reg>) -> Operand {
        R(self.usually(role))
    }

    fn usually(&mut self, role: Range<Reg>) -> Reg {
        let role = if self.one_in(self.style.slip_odds) { 0..16 } else { role };
        role.start + self.below(role.len())
    }

    fn int(&mut self) -> Operand {
        Int(if self.one_in(8) { self.pick(&EDGES) } else { self.below(40) as i64 - 9 })
    }

    fn float(&mut self) -> Operand {
        Float(self.pick(&[0.0, -0.0, 0.5, -2.25, 3.0, 0.1, 1e308, -1e308, 5e-324, 9e15]))
    }

    fn text(&mut self) -> Operand {
        Text(self.pick(&["", "a", "ß😀", "\"; \\\n"]))
    }

    fn literal(&mut self) -> Operand {
        self.pick(&[Self::int as fn(&mut Self) -> Operand, Self::float, Self::text])(self)
    }

    fn literal_or_json(&mut self) -> Operand {
        if self.one_in(4) { Json(self.pick(&["null", "true", "false"])) } else { self.literal() }
    }

    /// Of a failure only the kind is kept, since the model does not know its message.
    fn emit_call(&mut self, mnemonic: &'static str, operands: Vec<Operand>) {
        let to = operands[0].clone();
        self.emit(mnemonic, operands);
        if mnemonic == "ntry" {
            let success = self.emit("jok", []);
            self.emit("ncallr", [to.clone(), Native("json.at"), to, Text("kind")]);
            self.land(success);
        }
    }

    /// Goes on by way of a register. The compiler cannot follow that, and so refuses no local.
    fn lose_the_trail(&mut self) {
        self.emit("lea", [R(SCRATCH), Code(self.code.len() + 2)]);
        self.emit("jmp", [R(SCRATCH)]);
    }

    /// Returns the instruction's address.
    fn emit(&mut self, mnemonic: &'static str, operands: impl Into<Vec<Operand>>) -> usize {
        self.code.push(Instruction { mnemonic, operands: operands.into() });
        self.code.len() - 1
    }

    /// Points an earlier instruction at the next one.
    fn land(&mut self, jump: usize) {
        let here = self.code.len();
        self.code[jump].operands.push(Code(here));
    }

    fn block(&mut self, depth: usize) {
        for _ in 0..=self.below(4) {
            if depth < COUNTERS.len() && self.one_in(4) {
                self.structure(depth);
            } else {
                self.simple();
            }
        }
    }

    fn structure(&mut self, depth: usize) {
        match self.below(20) {
            0..=7 => self.counted_loop(depth),
            8..=10 => self.condition(depth),
            11..=13 => self.function(depth),
            14..=15 => self.frame(depth),
            16..=17 => self.recursion(depth),
            18 if self.one_in(2) => self.hazard(),
            _ => self.block(depth + 1),
        }
    }

    fn counted_loop(&mut self, depth: usize) {
        let counter = R(COUNTERS.start + depth);
        let rounds = self.pick(&[1, 3, 10, 40, 200]);
        let (step, by, branch) = self.pick(&[
            ("add", 1, "jl"),
            ("add", 3, "jle"),
            ("inc", 1, "jne"),
            ("sub", 2, "jg"),
            ("dec", 1, "jge"),
        ]);
        let (from, to) = if matches!(step, "add" | "inc") { (0, rounds) } else { (rounds, 0) };
        self.emit("mov", [counter.clone(), Int(from)]);
        let side_door = self.one_in(3).then(|| self.emit("jmp", []));
        let top = self.code.len();
        self.block(depth + 1);
        let bound = if self.one_in(3) { R(SCRATCH) } else { Int(to) };
        if let R(_) = bound {
            self.emit("mov", [bound.clone(), Int(to)]);
        }
        let tail = match step {
            "inc" | "dec" => self.emit(step, [counter.clone()]),
            _ => self.emit(step, [counter.clone(), counter.clone(), Int(by)]),
        };
        self.emit("cmp", [counter, bound]);
        self.emit(branch, [Code(top)]);
        // An engine may run these three as one, and each must stay a valid target.
        if let Some(jump) = side_door {
            let target = tail + self.below(3);
            self.code[jump].operands.push(Code(target));
        }
    }

    fn condition(&mut self, depth: usize) {
        let Style { ints, numbers, .. } = self.style;
        let (branch, kind) = (self.pick(&BRANCHES), self.below(6));
        let (compare, operands) = match kind {
            0 | 1 => ("cmpf", [self.register(numbers.clone()), self.register(0..numbers.end)]),
            2 => ("cmp", [self.register(ints.clone()), self.register(ints.clone())]),
            _ => ("cmp", [self.register(ints.clone()), self.int()]),
        };
        self.emit(compare, operands);
        if self.one_in(4) {
            self.simple();
        }
        let (test, tested) = (self.pick(&["jt", "jf", "jz", "jnz"]), self.register(0..MIXED.end));
        let jump = if kind >= 4 { self.emit(test, [tested]) } else { self.emit(branch, []) };
        self.block(depth + 1);
        self.land(jump);
    }

    fn function(&mut self, depth: usize) {
        let skip = self.emit("jmp", []);
        let entry = self.code.len();
        self.block(depth + 1);
        let skips_one = self.one_in(4);
        if skips_one {
            self.emit("pop", [R(SCRATCH)]);
            self.emit("inc", [R(SCRATCH)]);
            self.emit("push", [R(SCRATCH)]);
        }
        self.emit("ret", []);
        self.land(skip);
        for _ in 0..=self.below(2) {
            if self.one_in(3) {
                self.emit("lea", [R(SCRATCH), Code(entry)]);
                if self.one_in(3) {
                    self.emit("push", [R(SCRATCH)]);
                    self.emit("callpop", []);
                } else {
                    self.emit("call", [R(SCRATCH)]);
                }
            } else {
                self.emit("call", [Code(entry)]);
            }
            if skips_one {
                self.emit("hlt", []);
            }
        }
    }

    fn enter(&mut self) {
        self.locals = 1 + self.below(3);
        let saves = self.one_in(2);
        let saved: Vec<_> = (0..16).filter(|_| saves && self.one_in(5)).map(R).collect();
        self.emit(
            "enter",
            saved.into_iter().chain((0..self.locals).map(Local)).collect::<Vec<_>>(),
        );
    }

    fn frame(&mut self, depth: usize) {
        let ints = &self.style.ints;
        self.enter();
        for _ in 0..3 {
            let local = Local(self.below(self.locals));
            let (source, target) = (self.register(ints.clone()), self.register(ints.clone()));
            match self.below(8) {
                5.. => self.work_on_local(local.clone()),
                0 => self.emit("inc", [local.clone()]),
                1 => self.emit("dec", [local.clone()]),
                2 => self.emit("push", [source]),
                _ => self.emit("mov", [local.clone(), source]),
            };
            self.emit("mov", [target, local]);
        }
        self.block(depth + 1);
        self.emit("leave", []);
    }

    /// It leaves an int there.
    fn work_on_local(&mut self, local: Operand) -> usize {
        let (literal, test) = (self.literal_or_json(), self.pick(&["jz", "jnz"]));
        self.emit("mov", [local.clone(), literal]);
        let skip = self.emit(test, [local.clone()]);
        self.emit("ncall", [Native("debug.print"), local.clone(), Text("and"), local.clone()]);
        self.land(skip);
        let (name, int) = (self.pick(&["math.abs", "string.len"]), self.int());
        self.emit_call("ntry", vec![local.clone(), Native(name), local.clone()]);
        self.emit("ncallr", [local.clone(), Native("string.from"), local.clone()]);
        self.emit("ncallr", [local.clone(), Native("string.len"), local.clone()]);
        self.emit("ncallr", [local.clone(), Native("math.min"), local, int])
    }

    fn recursion(&mut self, depth: usize) {
        let counter = R(COUNTERS.start + depth);
        let levels = self.pick(&[2, 2, 5, 5, 5, 30, 30, 30, 1023, 1025]);
        let skip = self.emit("jmp", []);
        let entry = self.code.len();
        self.enter();
        self.emit("mov", [Local(0), counter.clone()]);
        self.emit("dec", [counter.clone()]);
        self.emit("cmp", [counter.clone(), Int(0)]);
        let done = self.emit("jle", []);
        self.emit("call", [Code(entry)]);
        self.emit("mov", [R(SCRATCH), Local(0)]);
        self.emit("add", [R(0), R(0), R(SCRATCH)]);
        self.simple();
        self.land(done);
        self.emit("leave", []);
        self.emit("ret", []);
        self.land(skip);
        self.emit("mov", [counter, Int(levels)]);
        self.emit("call", [Code(entry)]);
    }

    /// Something that will probably end the run, or send it anywhere.
    fn hazard(&mut self) {
        self.lose_the_trail();
        let (any, here) = (self.register(0..16), self.code.len());
        let (anywhere, edge) = (Code(self.below(here + 1)), Int(self.pick(&EDGES)));
        let bare = self.pick(&[
            "hlt", "endfile", "ret", "leave", "drop", "dup", "dup2", "swap", "over", "callpop",
        ]);
        let (transfer, checked) =
            (self.pick(&["jmp", "call"]), self.pick(&["shl", "shr", "div", "mod"]));
        match self.below(12) {
            0 => {
                self.emit("lea", [R(SCRATCH), anywhere]);
                self.emit(transfer, [R(SCRATCH)])
            }
            1 => self.emit(transfer, [any]),
            2 => self.emit(checked, [R(0), any, edge]),
            3 => self.emit("ncall", [Native("no.such"), any]),
            4 => self.emit("ncall", [Native("string.len")]),
            5 => self.emit("ncallr", [any, Native("debug.print")]),
            6 if self.locals > 0 => self.emit("inc", [Local(self.locals - 1)]),
            7 => {
                self.emit("push", [any]);
                self.emit("ret", [])
            }
            8 => {
                self.emit("mov", [R(SCRATCH), edge]);
                self.emit("store", [Cell(SCRATCH), any])
            }
            9 => {
                self.enter();
                self.emit("jmp", [Code(here)])
            }
            _ => self.emit(bare, []),
        };
        self.lose_the_trail();
    }

    /// A few instructions that leave the stack as high as it was.
    fn simple(&mut self) {
        (self.style.simple)(self);
    }

    fn arithmetic(&mut self) {
        let [a, b, c] = [(); 3].map(|()| self.register(INTS));
        let [x, y] = [(); 2].map(|()| self.register(NUMBERS));
        let (any, mixed, int) = (self.register(0..16), self.register(MIXED), self.int());
        let right = if self.one_in(2) { c } else { int.clone() };
        let (mnemonic, operands) = match self.below(22) {
            0..=3 => (self.pick(&["add", "sub", "and", "or", "xor"]), vec![a, b, right]),
            4 => {
                self.emit("mul", [a.clone(), b, right]);
                ("mod", vec![a.clone(), a, Int(1009)])
            }
            5 => {
                self.emit("or", [R(SCRATCH), b.clone(), Int(1)]);
                let divisor = if self.one_in(2) { R(SCRATCH) } else { int };
                (self.pick(&["div", "mod"]), vec![b, a, divisor])
            }
            6 => {
                self.emit("and", [R(SCRATCH), b.clone(), Int(63)]);
                let amount = if self.one_in(2) { R(SCRATCH) } else { Int(self.below(64) as i64) };
                (self.pick(&["shl", "shr"]), vec![a, b, amount])
            }
            7 => (self.pick(&["not", "neg", "mov"]), vec![a, b]),
            8 => (self.pick(&["inc", "dec"]), vec![a]),
            9 => ("mov", vec![a, int]),
            10 | 11 => {
                let left = self.register(0..NUMBERS.end);
                (self.pick(&["addf", "subf", "mulf", "divf"]), vec![x, left, y])
            }
            12 if self.one_in(2) => ("neg", vec![x, y]),
            12 => ("mov", vec![x, if self.one_in(3) { a } else { self.float() }]),
            13 => ("mov", vec![mixed, self.literal_or_json()]),
            14 => (self.pick(&["mov", "typeof"]), vec![mixed, any]),
            15 | 16 => {
                match self.below(4) {
                    0 => self.emit("and", [R(SCRATCH), a, Int(4095)]),
                    1 => self.emit("and", [R(SCRATCH), a, Int(7)]),
                    _ => {
                        let cell = self.below(4);
                        self.emit("mov", [R(SCRATCH), Data(cell)])
                    }
                };
                match self.below(2) {
                    0 => ("load", vec![mixed, Cell(SCRATCH)]),
                    _ => ("store", vec![Cell(SCRATCH), any]),
                }
            }
            17 => {
                self.emit("push", [a]);
                self.emit("push", [any]);
                let (word, extra) = self.pick(&[("dup", 1), ("dup2", 2), ("swap", 0), ("over", 1)]);
                self.emit(word, []);
                self.emit("pop", [mixed]);
                for _ in 0..extra {
                    self.emit("drop", []);
                }
                ("pop", vec![self.register(MIXED)])
            }
            18 => return self.lose_the_trail(),
            19 => ("ncall", vec![Native("debug.print"), any, right]),
            20 if self.one_in(3) => ("ntry", vec![mixed, Native("math.abs"), any]),
            _ => ("ncallr", self.native_call(a, mixed)),
        };
        self.emit_call(mnemonic, operands);
    }

    fn native_call(&mut self, int: Operand, mixed: Operand) -> Vec<Operand> {
        let (text, list) = (self.register(TEXT..TEXT + 1), self.register(LIST..LIST + 1));
        let any = self.register(0..16);
        match self.below(9) {
            0 => vec![text.clone(), Native("string.concat"), text, self.text()],
            1 => {
                let tail = self.text();
                self.emit("mov", [R(SCRATCH), tail]);
                vec![text.clone(), Native("string.concat"), text, R(SCRATCH)]
            }
            2 => vec![mixed, Native("string.concat"), text.clone(), text],
            3 => vec![text, Native("string.from"), any],
            4 => vec![int, Native("string.len"), text],
            5 => vec![list.clone(), Native("json.push"), list, any],
            6 => vec![mixed, Native("json.push"), list, any],
            7 => vec![mixed, Native("json.bool"), int],
            _ => vec![self.register(LIST..MIXED.end), Native("json.null")],
        }
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spell = |operand: &Operand| match operand {
            R(register) => format!("r{register}"),
            Int(int) => int.to_string(),
            Float(float) => format!("{float:?}"),
            Text(text) => format!("{text:?}"),
            Cell(register) => format!("[r{register}]"),
            Data(cell) => format!("cell{cell}"),
            Code(at) => format!(".at{at}"),
            Local(slot) => format!("v{slot}"),
            Native(name) | Json(name) => (*name).to_owned(),
        };
        writeln!(f, "; budget {}\nsection .data", self.budget)?;
        for (cell, value) in self.data.iter().enumerate() {
            writeln!(f, "cell{cell}:\ndata {}", spell(value))?;
        }
        writeln!(f, "section .text\nmain:")?;
        for (at, Instruction { mnemonic, operands }) in self.code.iter().enumerate() {
            let operands: Vec<_> = operands.iter().map(spell).collect();
            writeln!(f, ".at{at}: {mnemonic} {}", operands.join(", "))?;
        }
        writeln!(f, ".at{}:", self.code.len())
    }
}

impl fmt::Debug for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{self}")
    }
}
