//! Arenas against a model that keeps an owner for every byte.

use flint::Register::{R0, R1, R2};
use flint::{Fault, Limits, Value, Vm};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::outcome::vm_for;
use crate::support::for_all;

const TYPES: [(&str, usize); 4] = [("byte", 1), ("short", 2), ("int", 4), ("long", 8)];

fn vm() -> Vm {
    let mut source = String::new();
    for call in
        ["open, r0", "close", "free, r0", "store, r0, r1", "from_hex, r0, r1", "set, r0, r1, r2"]
    {
        source += &format!("{}: ncall arena.{call}\nret\n", call.split(',').next().unwrap());
    }
    for call in [
        "alloc, r0",
        "load, r0",
        "alias, r0, r1",
        "record, r0",
        "get, r0, r1",
        "available",
        "to_hex",
    ] {
        source += &format!("{}: ncallr r0, arena.{call}\nret\n", call.split(',').next().unwrap());
    }
    vm_for(&flint::compile(&source).unwrap())
}

fn call(vm: &mut Vm, native: &str, arguments: &[Value]) -> Result<Value, String> {
    for (register, value) in [R0, R1, R2].into_iter().zip(arguments) {
        vm.set_register(register, value.clone());
    }
    vm.call(native).map(|()| vm.register(R0).clone()).map_err(|error| error.message())
}

#[track_caller]
fn fails(outcome: Result<Value, String>, words: &str) {
    assert!(outcome.as_ref().is_err_and(|message| message.contains(words)), "{words}: {outcome:?}");
}

struct Slot {
    id: Value,
    bytes: std::ops::Range<usize>,
    is_alias: bool,
    is_alive: bool,
    is_set: bool,
}

#[test]
fn an_arena_behaves_as_the_model() {
    let steps = vec((0..8_u8, any::<usize>(), any::<i64>(), 0..64_u32), 1..80);
    for_all(300, (0..48_usize, steps), |(size, steps)| {
        let vm = &mut vm();
        call(vm, "open", &[(size as i64).into()]).unwrap();
        let (mut bytes, mut used, mut slots) = (vec![0_u8; size], vec![false; size], Vec::new());
        for (action, pick, int, shift) in steps {
            let ((name, width), int) = (TYPES[pick % 4], int >> shift);
            let index = pick % slots.len().max(1);
            let slot = |id, start, is_alias| Slot {
                id,
                bytes: start..start + width,
                is_alias,
                is_alive: true,
                is_set: is_alias,
            };
            match (action, slots.get_mut(index)) {
                (0..=2, _) | (_, None) => {
                    let found = call(vm, "alloc", &[name.into()]);
                    match used.windows(width).position(|window| !window.contains(&true)) {
                        None => fails(found, &format!("out of memory: need {width} bytes")),
                        Some(start) => {
                            used[start..start + width].fill(true);
                            slots.push(slot(found.unwrap(), start, false));
                        }
                    }
                }
                (3, _) => {
                    let start = shift as usize;
                    match call(vm, "alias", &[shift.into(), name.into()]) {
                        found if start + width > size => fails(found, "out of bounds"),
                        found => slots.push(slot(found.unwrap(), start, true)),
                    }
                }
                (4 | 5, Some(slot)) => match call(vm, "free", std::slice::from_ref(&slot.id)) {
                    found if slot.is_alias => fails(found, "cannot free"),
                    found if !slot.is_alive => fails(found, "double free"),
                    found => {
                        found.unwrap();
                        slot.is_alive = false;
                        used[slot.bytes.clone()].fill(false);
                        bytes[slot.bytes.clone()].fill(0);
                    }
                },
                (6, Some(slot)) => match call(vm, "store", &[slot.id.clone(), int.into()]) {
                    found if !slot.is_alive => fails(found, "use after free"),
                    found if read(&int.to_le_bytes()[..slot.bytes.len()]) != int => {
                        fails(found, "out of range")
                    }
                    found => {
                        found.unwrap();
                        slot.is_set = true;
                        bytes[slot.bytes.clone()]
                            .copy_from_slice(&int.to_le_bytes()[..slot.bytes.len()]);
                    }
                },
                (_, Some(slot)) => match call(vm, "load", std::slice::from_ref(&slot.id)) {
                    found if !slot.is_alive => fails(found, "use after free"),
                    found if !slot.is_set => fails(found, "uninitialized"),
                    found => prop_assert_eq!(found, Ok(read(&bytes[slot.bytes.clone()]).into())),
                },
            }
            let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
            prop_assert_eq!(call(vm, "to_hex", &[]), Ok(hex.into()));
            let free = used.iter().filter(|used| !**used).count() as i64;
            prop_assert_eq!(call(vm, "available", &[]), Ok(free.into()));
        }
        Ok(())
    });
}

/// One byte is unsigned, and more are signed.
fn read(bytes: &[u8]) -> i64 {
    let mut padded = [if bytes.len() > 1 && bytes[bytes.len() - 1] >= 0x80 { 0xFF } else { 0 }; 8];
    padded[..bytes.len()].copy_from_slice(bytes);
    i64::from_le_bytes(padded)
}

#[test]
fn a_union_takes_the_first_type_that_holds_the_value() {
    let vm = &mut vm();
    call(vm, "open", &[8.into()]).unwrap();
    let slot = call(vm, "alloc", &["byte | int|float|decimal|char|bool".into()]).unwrap();
    for (value, hex) in [
        (Value::from(-1), "ffffffff00000000"),
        (255.into(), "ff00000000000000"),
        (1e300.into(), "9c7500883ce4377e"),
        (1.5.into(), "0000c03f00000000"),
        ("😀".into(), "00f6010000000000"),
        (flint::Json::from(true).into(), "0100000000000000"),
    ] {
        call(vm, "store", &[slot.clone(), value.clone()]).unwrap();
        assert_eq!(call(vm, "load", std::slice::from_ref(&slot)), Ok(value));
        assert_eq!(call(vm, "to_hex", &[]), Ok(hex.into()));
    }
    for value in ["".into(), "ab".into(), flint::Json::NULL.into(), (1_i64 << 31).into()] {
        fails(call(vm, "store", &[slot.clone(), value]), "type mismatch");
    }
}

#[test]
fn arenas_nest_and_take_their_slots_with_them() {
    let vm = &mut vm();
    call(vm, "open", &[6.into()]).unwrap();
    call(vm, "from_hex", &[0.into(), "FE ff 07".into()]).unwrap();
    let outer = call(vm, "record", &["short, int".into()]).unwrap();
    call(vm, "open", &[2.into()]).unwrap();
    let inner = call(vm, "record", &["x:byte".into()]).unwrap();
    assert_eq!(call(vm, "available", &[]), Ok(1.into()));
    assert_eq!(call(vm, "get", &[outer.clone(), 0.into()]), Ok((-2).into()));
    call(vm, "close", &[]).unwrap();
    fails(call(vm, "get", &[inner, "x".into()]), "use after free");
    assert_eq!(call(vm, "get", &[outer.clone(), 1.into()]), Ok(7.into()));

    fails(call(vm, "get", &[outer.clone(), 2.into()]), "no field 2");
    fails(call(vm, "set", &[outer.clone(), 0.into(), 1.5.into()]), "type mismatch");
    fails(call(vm, "load", std::slice::from_ref(&outer)), "is a record");
    fails(call(vm, "load", &[99.into()]), "does not exist");
    fails(call(vm, "from_hex", &[5.into(), "0000".into()]), "out of bounds");
    fails(call(vm, "from_hex", &[0.into(), "0".into()]), "hexadecimal");
    fails(call(vm, "alias", &[i64::MAX.into(), "int".into()]), "out of bounds");
    fails(call(vm, "alloc", &["int|".into()]), "unknown type");
    fails(call(vm, "record", &["x:int, x:int".into()]), "name of its own");
    fails(call(vm, "record", &["x:int, int".into()]), "name of its own");
    fails(call(vm, "open", &[(-1).into()]), "cannot have");
    vm.reset();
    fails(call(vm, "free", &[outer]), "no arena");
}

#[test]
fn arenas_and_slots_count_against_memory_until_they_close() {
    let run = |source: &str| {
        let mut vm = vm_for(&flint::compile(source).unwrap());
        vm.set_limits(Limits::default().with_memory(100_000).with_budget(100_000));
        vm.run().unwrap_err()
    };
    for source in [
        "mov r0, 0x7FFFFFFFFFFFFFFF\nncall arena.open, r0",
        "again: ncall arena.open, r0\njmp again",
        "mov r0, 4\nncall arena.open, r0\nmov r1, \"int\"\nagain: ncall arena.alias, r2, r1\njmp again",
    ] {
        assert!(matches!(run(source).fault(), Fault::Memory(_)), "{source}");
    }
    let cycle = "mov r0, 60000\nmov r1, \"int\"\n\
                 again: ncall arena.open, r0\nncall arena.alloc, r1\nncall arena.close\njmp again";
    assert!(matches!(run(cycle).fault(), Fault::Budget(_)));
}
