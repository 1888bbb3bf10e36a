//! The machine's rules, written as plainly as possible and sharing no code with the VM.
//!
//! An instruction that fails changes nothing.

mod arena;
mod natives;

use std::cmp::Ordering::{self, Equal, Greater, Less};
use std::rc::Rc;

use serde_json::Value as Json;

use crate::generate::{Case, Instruction, Operand};
use crate::outcome::{Outcome, Seen};
pub use natives::{depth, parse};

/// The name of a `Fault` variant, or `UNKNOWN`.
type Step<T = ()> = Result<T, &'static str>;

/// The model does not know what values cost in memory, nor what the manual leaves open.
const UNKNOWN: &str = "unknown";

#[derive(Clone)]
pub enum Value {
    Int(i64),
    Float(f64),
    Str(Rc<str>),
    Json(Rc<Json>),
    Bytes(Rc<[u8]>),
}

impl Value {
    fn int(&self) -> Step<i64> {
        if let Value::Int(int) = self { Ok(*int) } else { Err("Type") }
    }

    fn number(&self) -> Step<f64> {
        if let Value::Float(float) = self { Ok(*float) } else { Ok(self.int()? as f64) }
    }

    fn str(&self) -> Step<&str> {
        if let Value::Str(text) = self { Ok(text) } else { Err("Type") }
    }

    fn json(&self) -> Step<&Json> {
        if let Value::Json(json) = self { Ok(json) } else { Err("Type") }
    }

    /// Whether one is a copy of the other, and not just equal to it.
    fn is_copy_of(&self, other: &Value) -> bool {
        match (self, other) {
            (Value::Str(a), Value::Str(b)) => Rc::ptr_eq(a, b),
            (Value::Json(a), Value::Json(b)) => Rc::ptr_eq(a, b),
            _ => false,
        }
    }

    fn text(&self) -> String {
        match self {
            Value::Int(int) => int.to_string(),
            Value::Float(float) => float.to_string(),
            Value::Str(text) => text.to_string(),
            Value::Json(json) => json.to_string(),
            Value::Bytes(bytes) => bytes.iter().map(|byte| format!("{byte:02x}")).collect(),
        }
    }

    fn seen(&self) -> Seen {
        match self {
            Value::Int(int) => Seen::Int(*int),
            Value::Float(float) => Seen::Float(format!("{float:?}")),
            Value::Str(_) => Seen::Str(self.text()),
            Value::Json(_) => Seen::Json(self.text()),
            Value::Bytes(bytes) => Seen::Bytes(bytes.to_vec()),
        }
    }

    fn is_zero(&self) -> bool {
        match self {
            Value::Int(_) | Value::Float(_) => self.number() == Ok(0.0),
            Value::Str(_) | Value::Bytes(_) => self.text().is_empty(),
            Value::Json(json) => {
                json.as_f64() == Some(0.0)
                    || ["null", "false", "\"\"", "[]", "{}"].contains(&&*self.text())
            }
        }
    }
}

struct Frame {
    locals: Vec<Value>,
    saved: Vec<(usize, Value)>,
    stack_height: usize,
}

#[derive(Default)]
struct Machine {
    registers: Vec<Value>,
    memory: Vec<Value>,
    stack: Vec<Value>,
    frames: Vec<Frame>,
    flags: Option<Ordering>,
    depth: usize,
    pc: usize,
    end: usize,
    output: String,
    arenas: arena::Arenas,
    /// The longest that a value's text may be.
    max_bytes: usize,
}

/// A call of a native that is about to happen.
pub struct Call<'a> {
    pub name: &'static str,
    pub destination: Option<usize>,
    pub registers: Vec<usize>,
    pub arguments: Vec<&'a Value>,
    /// The kinds of place, beside its register, that hold the first argument.
    pub holders: Vec<&'static str>,
    pub next: Option<&'a Instruction>,
}

/// How the case must end, and after how many instructions.
///
/// `None` if its values grow large, since the model does not know what they cost in memory.
pub fn run(case: &Case) -> Option<(Outcome, u64)> {
    let (outcome, steps) = run_within(case, 1000, None);
    outcome.fault.as_ref().is_none_or(|(kind, _)| kind != UNKNOWN).then_some((outcome, steps))
}

/// As [`run`], but where the model cannot go on, the case's budget is cut to end there.
pub fn run_or_cut(case: &mut Case, watch: Option<&mut dyn FnMut(Call)>) -> (Outcome, u64) {
    let (mut outcome, steps) = run_within(case, 8000, watch);
    if let Some((kind, _)) = outcome.fault.as_mut().filter(|(kind, _)| kind == UNKNOWN) {
        (*kind, case.budget) = ("Budget".to_owned(), steps);
    }
    (outcome, steps)
}

fn run_within(
    case: &Case,
    max_bytes: usize,
    mut watch: Option<&mut dyn FnMut(Call)>,
) -> (Outcome, u64) {
    let mut machine = Machine {
        max_bytes,
        registers: vec![Value::Int(0); 16],
        memory: vec![Value::Int(0); 4096],
        end: case.code.len(),
        ..Machine::default()
    };
    for (cell, literal) in case.data.iter().enumerate() {
        machine.memory[cell] = machine.read(literal).unwrap();
    }
    let (mut steps, mut fault) = (0, None);
    while let Some(next) = case.code.get(machine.pc).filter(|it| it.mnemonic != "endfile") {
        if let Some(watch) = &mut watch
            && let Some(call) = machine.coming_call(&case.code)
        {
            watch(call);
        }
        match if steps == case.budget { Err("Budget") } else { machine.step(next) } {
            Ok(pc) => (machine.pc, steps) = (pc, steps + 1),
            Err(kind) => {
                fault = Some((kind.to_owned(), machine.pc as u32));
                break;
            }
        }
    }
    let cells = machine.memory.iter().map(Value::seen).enumerate();
    let outcome = Outcome {
        fault,
        registers: machine.registers.iter().map(Value::seen).collect(),
        stack: machine.stack.iter().map(Value::seen).collect(),
        memory: cells.filter(|(_, value)| *value != Seen::Int(0)).collect(),
        output: machine.output,
    };
    (outcome, steps)
}

impl Machine {
    fn place(&mut self, operand: &Operand) -> Step<&mut Value> {
        match *operand {
            Operand::Reg(register) => Ok(&mut self.registers[register]),
            Operand::Cell(register) => {
                let address = usize::try_from(self.registers[register].int()?).ok();
                address.and_then(|at| self.memory.get_mut(at)).ok_or("MemoryAddress")
            }
            Operand::Local(slot) => {
                self.frames.last_mut().ok_or("NoFrame")?.locals.get_mut(slot).ok_or("NoLocal")
            }
            _ => panic!("{operand:?} is no place"),
        }
    }

    fn read(&mut self, operand: &Operand) -> Step<Value> {
        Ok(match *operand {
            Operand::Int(int) => Value::Int(int),
            Operand::Float(float) => Value::Float(float),
            Operand::Text(text) => Value::Str(text.into()),
            Operand::Json(text) => Value::Json(parse(text).unwrap().into()),
            Operand::Data(address) | Operand::Code(address) => Value::Int(address as i64),
            _ => self.place(operand)?.clone(),
        })
    }

    /// A label may stand after the last instruction, so that address is inside the program.
    fn target(&mut self, operand: &Operand) -> Step<usize> {
        let address = usize::try_from(self.read(operand)?.int()?).ok();
        address.filter(|at| *at <= self.end).ok_or("CodeAddress")
    }

    /// Replaces the top `count` values with those of them at these positions.
    fn shuffle(&mut self, count: usize, positions: &[usize]) -> Step {
        let start = self.stack.len().checked_sub(count).ok_or("StackUnderflow")?;
        let old = self.stack.split_off(start);
        self.stack.extend(positions.iter().map(|at| old[*at].clone()));
        Ok(())
    }

    /// Returns the next address. No generated budget is enough to fill the stack.
    fn step(&mut self, instruction: &Instruction) -> Step<usize> {
        let next = self.pc + 1;
        match (instruction.mnemonic, instruction.operands.as_slice()) {
            ("hlt", []) => return Ok(self.end),
            ("mov" | "lea" | "load" | "store", [to, from]) => *self.place(to)? = self.read(from)?,
            (name @ ("addf" | "subf" | "mulf" | "divf"), [to, a, b]) => {
                let (a, b) = (self.read(a)?.number()?, self.read(b)?.number()?);
                *self.place(to)? = Value::Float(match name {
                    "addf" => a + b,
                    "subf" => a - b,
                    "mulf" => a * b,
                    _ if b == 0.0 => return Err("DivisionByZero"),
                    _ => a / b,
                });
            }
            ("inc", [it]) => *self.place(it)? = integer("add", self.read(it)?.int()?, 1)?,
            ("dec", [it]) => *self.place(it)? = integer("sub", self.read(it)?.int()?, 1)?,
            ("not", [to, a]) => *self.place(to)? = Value::Int(!self.read(a)?.int()?),
            ("neg", [to, a]) => {
                *self.place(to)? = match self.read(a)? {
                    Value::Float(float) => Value::Float(-float),
                    other => integer("sub", 0, other.int()?)?,
                }
            }
            ("typeof", [to, a]) => {
                let name = match self.read(a)? {
                    Value::Int(_) => "int",
                    Value::Float(_) => "float",
                    Value::Str(_) => "str",
                    Value::Json(_) => "json",
                    Value::Bytes(_) => "bytes",
                };
                *self.place(to)? = Value::Str(name.into());
            }
            ("cmp", [a, b]) => self.flags = Some(self.read(a)?.int()?.cmp(&self.read(b)?.int()?)),
            ("cmpf", [a, b]) => {
                self.flags = self.read(a)?.number()?.partial_cmp(&self.read(b)?.number()?);
            }
            (name @ ("jt" | "jf"), [a, to]) => {
                let is_false = matches!(self.read(a)?.json(), Ok(Json::Null | Json::Bool(false)));
                if is_false == (name == "jf") {
                    return self.target(to);
                }
            }
            (name @ ("jz" | "jnz"), [a, to]) => {
                if self.read(a)?.is_zero() == (name == "jz") {
                    return self.target(to);
                }
            }
            (name @ ("jmp" | "jok" | "je" | "jne" | "jl" | "jg" | "jle" | "jge"), [to]) => {
                let [eq, lt, gt] = [Equal, Less, Greater].map(|flag| self.flags == Some(flag));
                let taken = match name {
                    "je" | "jok" => eq,
                    "jne" => !eq,
                    "jl" => lt,
                    "jg" => gt,
                    "jle" => lt || eq,
                    "jge" => gt || eq,
                    _ => true,
                };
                if taken {
                    return self.target(to);
                }
            }
            ("call", [to]) => {
                let target = self.target(to)?;
                if self.depth == 1024 {
                    return Err("CallDepth");
                }
                self.depth += 1;
                self.stack.push(Value::Int(next as i64));
                return Ok(target);
            }
            ("callpop", []) => {
                let address = self.stack.last().ok_or("StackUnderflow")?.int()?;
                let target = self.target(&Operand::Int(address))?;
                if self.depth == 1024 {
                    return Err("CallDepth");
                }
                self.depth += 1;
                *self.stack.last_mut().unwrap() = Value::Int(next as i64);
                return Ok(target);
            }
            ("ret", []) => {
                let address = self.stack.last().ok_or("StackUnderflow")?.int()?;
                let address = usize::try_from(address).map_err(|_| "CodeAddress")?;
                self.stack.pop();
                self.depth = self.depth.saturating_sub(1);
                return Ok(address);
            }
            ("push", [a]) => {
                let value = self.read(a)?;
                self.stack.push(value);
            }
            ("pop", [to]) => *self.place(to)? = self.stack.pop().ok_or("StackUnderflow")?,
            ("dup", []) => self.shuffle(1, &[0, 0])?,
            ("dup2", []) => self.shuffle(2, &[0, 1, 0, 1])?,
            ("swap", []) => self.shuffle(2, &[1, 0])?,
            ("over", []) => self.shuffle(2, &[0, 1, 0])?,
            ("drop", []) => self.shuffle(1, &[])?,
            ("enter", _) if self.frames.len() == 1024 => return Err("FrameDepth"),
            ("enter", operands) => {
                let mut frame =
                    Frame { locals: vec![], saved: vec![], stack_height: self.stack.len() };
                for operand in operands {
                    match *operand {
                        Operand::Reg(it) => frame.saved.push((it, self.registers[it].clone())),
                        _ => frame.locals.push(Value::Int(0)),
                    }
                }
                self.frames.push(frame);
            }
            ("leave", []) => {
                let frame = self.frames.pop().ok_or("NoFrame")?;
                self.stack.truncate(frame.stack_height);
                frame.saved.into_iter().for_each(|(it, value)| self.registers[it] = value);
            }
            ("ncall", [Operand::Native(name), arguments @ ..]) => {
                self.native(name, arguments)?;
            }
            ("ncallr", [to, Operand::Native(name), arguments @ ..]) => {
                self.place(to)?;
                *self.place(to)? = self.native(name, arguments)?.ok_or("NoValue")?;
            }
            ("ntry", [to, Operand::Native(name), arguments @ ..]) => {
                self.place(to)?;
                (*self.place(to)?, self.flags) = match self.native(name, arguments) {
                    Ok(result) => (result.unwrap_or(Value::Json(Json::Null.into())), Some(Equal)),
                    Err("Type" | "Json" | "Native" | "Overflow") => {
                        (Value::Json(serde_json::json!({"kind": "invalid"}).into()), None)
                    }
                    Err(fault) => return Err(fault),
                };
            }
            (name, [to, a, b]) => {
                *self.place(to)? = integer(name, self.read(a)?.int()?, self.read(b)?.int()?)?;
            }
            _ => panic!("the model lacks {instruction:?}"),
        }
        Ok(next)
    }

    /// The next instruction, if it calls a native with registers alone.
    fn coming_call<'a>(&'a self, code: &'a [Instruction]) -> Option<Call<'a>> {
        let (destination, name, operands) = match code[self.pc].operands.as_slice() {
            [Operand::Reg(to), Operand::Native(name), rest @ ..] => (Some(*to), name, rest),
            [Operand::Native(name), rest @ ..] => (None, name, rest),
            _ => return None,
        };
        let register = |it: &Operand| if let Operand::Reg(it) = it { Some(*it) } else { None };
        let registers: Vec<_> = operands.iter().map(register).collect::<Option<_>>()?;
        let arguments: Vec<_> = registers.iter().map(|it| &self.registers[*it]).collect();
        let copies = |values: &[Value]| {
            values
                .iter()
                .filter(|it| arguments.first().is_some_and(|first| it.is_copy_of(first)))
                .count()
        };
        let places = [
            ("register", copies(&self.registers) > 1),
            ("cell", copies(&self.memory[..32]) > 0),
            ("stack", copies(&self.stack[self.stack.len().saturating_sub(8)..]) > 0),
            ("local", self.frames.last().is_some_and(|frame| copies(&frame.locals) > 0)),
        ];
        let holders = places.iter().filter(|it| it.1).map(|it| it.0).collect();
        Some(Call { name, destination, registers, arguments, holders, next: code.get(self.pc + 1) })
    }
}

/// Works in 128 bits, where nothing overflows, and then sees whether the result fits.
fn integer(name: &str, a: i64, b: i64) -> Step<Value> {
    let (a, b) = (i128::from(a), i128::from(b));
    let exact = match name {
        "div" | "mod" if b == 0 => return Err("DivisionByZero"),
        "mod" if a == i64::MIN.into() && b == -1 => return Err("Overflow"),
        "shl" | "shr" if !(0..64).contains(&b) => return Err("Shift"),
        "add" => a + b,
        "sub" => a - b,
        "mul" => a * b,
        "div" => a / b,
        "mod" => a % b,
        "and" => a & b,
        "or" => a | b,
        "xor" => a ^ b,
        "shl" => ((a << b) as i64).into(),
        "shr" => a >> b,
        _ => panic!("the model lacks {name}"),
    };
    exact.try_into().map(Value::Int).map_err(|_| "Overflow")
}
