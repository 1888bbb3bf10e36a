//! Damaged images are refused with the cause, and no image makes Flint panic.

use std::cell::Cell;

use flint::{Compiler, Image, LoadError};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::layout::{Field, HEADER_BYTES, find, repair};
use crate::outcome::{Outcome, vm_for};
use crate::support::{Sandbox, for_all};

const MAIN: &str = r#"use "lib.fl"
main: mov r0, "é"
    mov r1, 1.5
    mov r2, count
    call twice
    ncall debug.print, r0, r1
section .data
count:
    data "n"
"#;
const LIBRARY: &str = r#"twice: enter a
    mov a, r0
    ncallr r0, string.concat, r0, r0
.done: leave
    ret
section .bss
room:
    res 3
section .route
GET "/a/:id" -> twice
"#;

fn sample() -> Vec<u8> {
    let build = Compiler::new().compile_sources([("app.fl", MAIN), ("lib.fl", LIBRARY)]);
    build.unwrap().image.as_bytes().to_vec()
}

fn patched(at: usize, bytes: &[u8]) -> Vec<u8> {
    let mut image = sample();
    image[at..at + bytes.len()].copy_from_slice(bytes);
    image
}

#[track_caller]
fn refusal(bytes: Vec<u8>) -> LoadError {
    Image::from_bytes(bytes).expect_err("the image was accepted")
}

#[test]
fn every_cut_is_refused() {
    let image = sample();
    for length in 0..image.len() {
        let error = refusal(image[..length].to_vec());
        assert!(matches!(error, LoadError::Truncated { .. }), "{length}: {error}");
        if length >= HEADER_BYTES {
            let error = refusal(repair(image[..length].to_vec()));
            assert!(matches!(error, LoadError::Invalid(_)), "{length}: {error}");
        }
    }
}

#[test]
fn every_flipped_bit_is_refused() {
    let image = sample();
    for (at, bit) in (0..image.len()).flat_map(|at| (0..8).map(move |bit| (at, bit))) {
        let mut damaged = image.clone();
        damaged[at] ^= 1 << bit;
        match (at, refusal(damaged)) {
            (0..8, LoadError::NotAnImage)
            | (8..12, LoadError::Version { .. })
            | (16..24, LoadError::Truncated { .. } | LoadError::TooLong { .. })
            | (12..16 | 24.., LoadError::Checksum) => {}
            (_, error) => panic!("byte {at}: {error}"),
        }
    }
}

#[test]
fn every_added_byte_is_refused() {
    let image = sample();
    for at in 0..=image.len() {
        let error = refusal([&image[..at], &[0x55], &image[at..]].concat());
        assert!(at < HEADER_BYTES || matches!(error, LoadError::TooLong { .. }), "{at}: {error}");
    }
    let error = refusal(repair([&image[..], &[0]].concat()));
    assert!(error.to_string().contains("bytes follow"), "{error}");
}

#[test]
fn the_binary_names_the_cause() {
    let (sandbox, image) = (Sandbox::new(), sample());
    for (bytes, cause) in [
        (Vec::new(), "truncated"),
        (image[..image.len() - 1].to_vec(), "truncated"),
        ([&image[..], &[0]].concat(), "trailing bytes"),
        (patched(0, b"mov"), "not a Flint image"),
        (patched(8, &[99]), "version 99"),
        (patched(40, &[0xFF]), "checksum"),
        (repair(patched(40, &[0xFF])), "unknown opcode 0xff"),
    ] {
        sandbox.write("x.flb", bytes);
        for command in ["run", "inspect", "disasm"] {
            assert_eq!(sandbox.flint(&[command, "x.flb"]).ends(3, cause).stdout, "");
        }
    }
}

#[test]
fn a_right_checksum_does_not_excuse_a_wrong_body() {
    let start = |field| find(&sample(), field).start;
    let word = |address: usize| start(Field::Code) + 8 * address;
    for (at, byte, cause) in [
        (word(1), 0, "unknown opcode 0x00 at address 1"),
        (word(1), 0x45, "unknown opcode 0x45"),
        (word(0) + 1, 16, "bad register byte at address 0"),
        (word(0) + 3, 1, "bad register byte"),
        (word(0) + 4, 2, "string index 2"),
        (word(1) + 4, 1, "constant index 1"),
        (word(2) + 4, 4, "memory address 4"),
        (word(3) + 4, 12, "jump target 12"),
        (word(4) + 4, 2, "call site index 2"),
        (word(5), 0x01, "do not cover the code"),
        (word(6) + 5, 1, "count of locals 257"),
        (word(7) + 5, 1, "local 256"),
        (word(9) + 4, 1, "unused immediate"),
        (start(Field::Strings), 0xFF, "not UTF-8"),
        (start(Field::StringBounds) + 4, 99, "bounds of the string pool"),
        (start(Field::Sites), 2, "call site 0"),
        (start(Field::Sites) + 4, 0x15, "call site 0"),
        (start(Field::Sites) + 4, 0x13, "call site 0"),
        (start(Field::Sites) + 5, 0x10, "call site 0"),
        (start(Field::SiteBounds) + 4, 99, "bounds of the call sites"),
        (start(Field::Code) - 5, 1, "length field"),
    ] {
        let error = refusal(repair(patched(at, &[byte])));
        assert!(error.to_string().contains(cause), "{cause}: {error}");
    }
}

#[test]
fn an_unknown_part_is_skipped_unless_it_is_required() {
    let with_part = |is_required: u8| {
        let mut image = flint::compile("ncall debug.print, 1").unwrap().as_bytes().to_vec();
        image.truncate(image.len() - 8);
        let length = |count: u64| count.to_le_bytes();
        image.extend(
            [&length(1)[..], &length(5), b"later", &[is_required], &length(2), b"??"].concat(),
        );
        repair(image)
    };
    let image = Image::from_bytes(with_part(0)).unwrap();
    assert_eq!(Outcome::of_run(&mut vm_for(&image), 9).output, "1\n");
    assert!(matches!(refusal(with_part(1)), LoadError::UnknownPart(name) if name == "later"));
}

#[test]
fn version_1_has_no_parts_and_none_of_the_later_forms() {
    let as_version_1 = |source| {
        let mut image = flint::compile(source).unwrap().as_bytes().to_vec();
        image.truncate(image.len() - 8);
        image[8] = 1;
        Image::from_bytes(repair(image)).map(drop).map_err(|error| error.to_string())
    };
    assert_eq!(as_version_1("ncall debug.print, r0"), Ok(()));
    assert!(as_version_1("mov r0, null").unwrap_err().contains("unknown opcode 0x60"));
    assert!(as_version_1("ncall debug.print, 1").unwrap_err().contains("call site 0"));
}

/// No machine has this much memory, so trying to allocate it would abort the test.
#[test]
fn huge_lengths_allocate_nothing() {
    let image = sample();
    let code_length = find(&image, Field::Code).start - 8;
    let native_count = find(&image, Field::SiteBounds).end;
    for at in HEADER_BYTES..=image.len() - 8 {
        for length in [1 << 48, i64::MAX as u64, u64::MAX] {
            let mut damaged = image.clone();
            damaged[at..at + 8].copy_from_slice(&length.to_le_bytes());
            let loaded = Image::from_bytes(repair(damaged));
            if [HEADER_BYTES, code_length, native_count].contains(&at) {
                assert!(matches!(loaded, Err(LoadError::Invalid(_))), "{at}");
            }
        }
    }
}

#[test]
fn whatever_loads_can_be_run_listed_and_linked() {
    let (image, loaded) = (sample(), Cell::new(0));
    let byte = prop_oneof![0..13u8, 0..0x70u8, any::<u8>()];
    for_all(10_000, vec((any::<Index>(), byte), 1..3), |changes| {
        let mut bytes = image.clone();
        for (at, byte) in changes {
            *at.get_mut(&mut bytes[HEADER_BYTES..]) = byte;
        }
        let Ok(image) = Image::from_bytes(repair(bytes)) else { return Ok(()) };
        loaded.set(loaded.get() + 1);
        let root = "use \"x.flb\"\nmov r0, \"x\"\ncall twice";
        let sources = [("main.fl", root.as_bytes()), ("x.flb", image.as_bytes())];
        let linked = Compiler::new().compile_sources(sources).ok().map(|build| build.image);
        for image in linked.iter().chain([&image]) {
            prop_assert!(image.disassemble().contains("section .text"));
            let fault = Outcome::of_run(&mut vm_for(image), 200).fault;
            prop_assert!(fault.is_none_or(|(kind, _)| kind != "Panic" && kind != "ImageChanged"));
        }
        Ok(())
    });
    assert!(loaded.get() > 100, "only {} images loaded", loaded.get());
}
