//! All that can be seen of a finished run, in a form that two engines can be compared by.

use std::collections::BTreeMap;

use flint::{Fault, Image, Jit, Limits, Natives, Program, Register, RuntimeError, Value, Vm};

#[derive(Clone, Debug, PartialEq)]
pub enum Seen {
    Int(i64),
    /// As text, which tells the zeros apart but not one NaN from another.
    Float(String),
    Str(String),
    Json(String),
    Bytes(Vec<u8>),
}

impl From<&Value> for Seen {
    fn from(value: &Value) -> Seen {
        match value {
            Value::Int(int) => Seen::Int(*int),
            Value::Float(float) => Seen::Float(format!("{float:?}")),
            Value::Str(_) => Seen::Str(value.to_string()),
            Value::Bytes(bytes) => Seen::Bytes(bytes.to_vec()),
            // The model knows the kind of a failure, but not its words.
            Value::Json(json) if json.get("message").is_some() => {
                Seen::Json(format!(r#"{{"kind":{}}}"#, json.get("kind").unwrap()))
            }
            _ => Seen::Json(value.to_string()),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// The name of the `Fault` variant, and the address.
    pub fault: Option<(String, u32)>,
    pub registers: Vec<Seen>,
    pub stack: Vec<Seen>,
    /// The cells that do not hold int 0.
    pub memory: BTreeMap<usize, Seen>,
    pub output: String,
}

/// An interpreting VM with the standard natives and captured output.
pub fn vm_for(image: &Image) -> Vm {
    let mut vm = Vm::new(&Program::new(image, &Natives::standard()));
    vm.capture_output();
    vm.set_jit(Jit::Off);
    vm
}

fn limits(budget: u64) -> Limits {
    Limits::default().with_budget(budget).with_memory(16 << 20)
}

impl Outcome {
    pub fn of_run(vm: &mut Vm, budget: u64) -> Outcome {
        Outcome::of_pieces(vm, budget, &[budget])
    }

    /// Spends the budget in pieces of these sizes, over and over, with `resume` between them.
    pub fn of_pieces(vm: &mut Vm, budget: u64, sizes: &[u64]) -> Outcome {
        Outcome::of_pieces_with(vm, budget, sizes, |_| {})
    }

    /// As [`Outcome::of_pieces`], with a turn for the host in each pause.
    pub fn of_pieces_with(
        vm: &mut Vm,
        budget: u64,
        sizes: &[u64],
        mut pause: impl FnMut(&mut Vm),
    ) -> Outcome {
        let mut left = budget;
        for (index, size) in sizes.iter().cycle().enumerate() {
            let piece = left.min(*size);
            left -= piece;
            vm.set_limits(limits(piece));
            match if index == 0 { vm.run() } else { vm.resume() } {
                Err(error) if left > 0 && matches!(error.fault(), Fault::Budget(_)) => pause(vm),
                result => return Outcome::read(vm, result),
            }
        }
        panic!("no sizes were given");
    }

    pub fn read(vm: &mut Vm, result: Result<(), RuntimeError>) -> Outcome {
        let fault = result.err().map(|error| {
            let kind = format!("{:?}", error.fault());
            (kind.split(['(', ' ']).next().unwrap().to_owned(), error.address().unwrap().0)
        });
        let cells = (0..4096).map(|at| (at, Seen::from(vm.cell(at).unwrap())));
        Outcome {
            fault,
            memory: cells.filter(|(_, value)| *value != Seen::Int(0)).collect(),
            registers: Register::ALL.iter().map(|it| vm.register(*it).into()).collect(),
            stack: vm.stack().iter().map(Seen::from).collect(),
            output: vm.take_output(),
        }
    }
}
