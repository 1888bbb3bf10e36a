//! Both engines against the model, on generated programs that share and update strings and JSON.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

use flint::{Jit, Natives, Program, Register, Value, Vm};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::generate::Operand;
use crate::generate::values::cases;
use crate::model::{self, Call};
use crate::outcome::{Outcome, Seen};
use crate::support::for_all;

/// Compiling is slow, so machine code gets several tests, each with a series of so many programs.
const SERIES: u64 = 8;
const COMPILED_CASES: u32 = 60;

/// Returns the share of the instructions that ran as machine code.
fn compare_with_the_model(jit: Jit, series: u64, count: u32, longest_piece: u64) -> f64 {
    let mut natives = Natives::standard();
    natives.register("host.echo", |value: &Value| value.clone());
    let (all, compiled) = (Cell::new(0), Cell::new(0));
    for_all(count, (cases(series), vec(1..longest_piece, 4)), |(mut case, sizes)| {
        let (expected, steps) = model::run_or_cut(&mut case, None);
        let program = Program::new(&flint::compile(&case.to_string()).unwrap(), &natives);
        // A new VM for each run, since a value that a host has seen may be handled another way.
        let [mut whole, mut paused, mut watched] = [(); 3].map(|()| {
            let mut vm = Vm::new(&program);
            vm.capture_output();
            vm.set_jit(jit);
            vm
        });
        agree("whole", Outcome::of_run(&mut whole, case.budget), &expected)?;
        all.set(all.get() + steps);
        compiled.set(compiled.get() + whole.compiled_instructions());
        agree("in pieces", Outcome::of_pieces(&mut paused, case.budget, &sizes), &expected)?;

        let (mut kept, mut turns) = (Vec::new(), 0);
        let found = Outcome::of_pieces_with(&mut watched, case.budget, &sizes, |vm| {
            turns += 1;
            let register = Register::ALL[4 + turns % 7];
            let value = vm.register(register).clone();
            match turns % 3 {
                0 => kept.push((Seen::from(&value), value)),
                1 => vm.set_register(register, value),
                _ => {}
            }
        });
        agree("with a host that takes copies", found, &expected)?;
        drop(watched);
        kept.iter().try_for_each(|(then, value)| {
            prop_assert_eq!(&Seen::from(value), then, "a host's copy changed");
            Ok(())
        })
    });
    compiled.get() as f64 / all.get() as f64
}

/// The output is long, so this shows only its first wrong line.
fn agree(how: &str, mut found: Outcome, expected: &Outcome) -> Result<(), TestCaseError> {
    for (at, (line, wanted)) in found.output.lines().zip(expected.output.lines()).enumerate() {
        prop_assert_eq!(line, wanted, "{}: line {} of the output", how, at + 1);
    }
    let (output, mut expected) = (std::mem::take(&mut found.output), expected.clone());
    let wanted = std::mem::take(&mut expected.output);
    prop_assert_eq!(found, expected, "{}", how);
    prop_assert!(output == wanted, "{how}: {} bytes of output for {}", output.len(), wanted.len());
    Ok(())
}

#[test]
fn the_interpreter_ends_them_as_the_model_says() {
    compare_with_the_model(Jit::Off, SERIES, 800, 40);
}

fn compare_machine_code(series: u64) {
    let share = compare_with_the_model(Jit::Always, series, COMPILED_CASES, 400);
    assert!(share > 0.75, "only {share} of the instructions ran as machine code");
}

macro_rules! machine_code_tests {
    ($($name:ident)*) => {
        mod machine_code_ends_them_as_the_model_says {
            const NAMES: [&str; super::SERIES as usize] = [$(stringify!($name)),*];
            $(#[test]
            fn $name() {
                let series = NAMES.iter().position(|it| *it == stringify!($name)).unwrap();
                super::compare_machine_code(series as u64);
            })*
        }
    };
}

machine_code_tests!(first second third fourth fifth sixth seventh eighth);

/// The natives that the programs must call, with their counts of arguments.
const NATIVES: [(usize, &str); 4] = [
    (0, "json.null json.array json.object"),
    (
        1,
        "json.len json.to_int json.to_float json.to_str json.to_bool json.bool json.from_int \
         json.from_str json.keys json.parse json.stringify json.type string.len string.from_int \
         math.sqrt math.abs math.floor math.to_int math.to_float host.echo",
    ),
    (
        2,
        "json.get json.push json.has json.delete json.merge string.concat string.equals \
         string.split string.join string.find math.min math.max arena.get",
    ),
    (3, "json.set string.slice"),
];

/// What is worth knowing of a call, in words.
fn traits_of(call: &Call, mut note: impl FnMut(&str)) {
    let over = call.registers.iter().position(|it| Some(*it) == call.destination);
    match (call.destination, over) {
        (None, _) => note("no destination"),
        (_, None) => note("a destination of its own"),
        (_, Some(position)) => note(&format!("over argument {position}")),
    }
    if (1..call.registers.len()).any(|at| call.registers[..at].contains(&call.registers[at])) {
        note("one register twice");
    }
    if over == Some(0) {
        call.holders.iter().for_each(|place| note(&format!("shared with a {place}")));
        if call.holders.is_empty() {
            note("held once");
        }
    }
    if let Some([_, Operand::Native(next), Operand::Reg(from)]) =
        call.next.map(|it| &it.operands[..])
        && Some(*from) == call.destination
    {
        note(&format!("then {next}"));
    }
    for (position, argument) in call.arguments.iter().enumerate() {
        let script = |text: &str| if text.is_ascii() { "ASCII" } else { "Unicode" };
        match argument {
            model::Value::Str(text) if matches!(text.len(), 15 | 16) => {
                note(&format!("{} bytes of {} at {position}", text.len(), script(text)));
            }
            model::Value::Str(text) if text.len() > 500 => note(&format!("long {}", script(text))),
            model::Value::Json(json) if position > 0 && model::depth(json) > 0 => {
                note("a container to store");
            }
            _ => {}
        }
    }
    if let [model::Value::Json(json), model::Value::Str(key), ..] = call.arguments[..]
        && let Some(fields) = json.as_object()
    {
        let presence = if fields.contains_key(&**key) { "present" } else { "absent" };
        note(&format!("{presence} among {}", fields.len().clamp(15, 18)));
    }
}

fn wanted_traits() -> Vec<String> {
    let mut wanted = Vec::new();
    let mut want = |names: &str, traits: &[&str]| {
        for name in names.split_whitespace() {
            wanted.extend(traits.iter().map(|it| format!("{name}: {it}")));
        }
    };
    for (count, names) in NATIVES {
        want(names, &["a destination of its own"]);
        want(names, &["over argument 0", "over argument 1", "over argument 2"][..count]);
    }
    want("arena.set arena.free string.concat json.set json.push", &["no destination"]);
    want("string.concat string.equals json.set json.push json.merge", &["one register twice"]);
    want("string.concat json.set json.push json.delete", &["held once", "shared with a register"]);
    want(
        "string.concat json.set json.push",
        &["shared with a cell", "shared with a stack", "shared with a local"],
    );
    want("json.set json.push", &["a container to store"]);
    want("json.get", &["then json.to_int", "then json.to_float"]);
    want("json.get", &["then json.to_str", "then json.to_bool"]);
    for size in
        ["15 bytes of ASCII", "16 bytes of ASCII", "15 bytes of Unicode", "16 bytes of Unicode"]
    {
        want("string.concat string.len string.slice", &[&format!("{size} at 0")]);
        want("string.concat json.get json.set json.delete", &[&format!("{size} at 1")]);
    }
    want("string.concat string.len string.slice", &["long ASCII", "long Unicode"]);
    want("json.set json.delete", &["absent among 16", "present among 16", "present among 17"]);
    want("json.get json.has json.set json.delete", &["absent among 15", "present among 15"]);
    want("json.get json.has json.set json.delete", &["absent among 18", "present among 18"]);
    wanted
}

/// The comparisons prove little if the programs die at once or leave cases out.
#[test]
fn they_run_long_and_vary() {
    let seen = RefCell::new((Vec::new(), BTreeSet::new(), BTreeSet::new()));
    let survey = |(mut case, _)| {
        let (lengths, traits, faults) = &mut *seen.borrow_mut();
        let mut watch = |call: Call| {
            traits_of(&call, |it| _ = traits.insert(format!("{}: {it}", call.name)));
        };
        let (outcome, steps) = model::run_or_cut(&mut case, Some(&mut watch));
        lengths.push(steps);
        if let Some((kind, at)) = outcome.fault.filter(|(kind, _)| kind != "Budget") {
            let mut operands = case.code[at as usize].operands.iter();
            faults.extend(operands.find_map(|it| match it {
                Operand::Native(name) => Some((*name, kind.clone())),
                _ => None,
            }));
        }
        Ok(())
    };
    // The very programs that machine code is tested on.
    for series in 0..SERIES {
        for_all(COMPILED_CASES, (cases(series), vec(1..400u64, 4)), survey);
    }
    let (mut lengths, traits, faults) = seen.into_inner();
    lengths.sort_unstable();
    let median = lengths[lengths.len() / 2];
    assert!(median >= 1500, "the median run has {median} instructions");
    let missing: Vec<_> = wanted_traits().into_iter().filter(|it| !traits.contains(it)).collect();
    assert!(missing.is_empty(), "{missing:#?}");
    assert!(faults.len() >= 10, "{faults:?}");
}
