//! A listing assembles to the instructions that it was made from.

use flint::{Compiler, Image};
use proptest::prelude::*;

use crate::generate::cases;
use crate::layout::instructions;
use crate::outcome::{Outcome, vm_for};
use crate::support::{files_below, fixture, for_all};

#[track_caller]
fn reassemble(image: &Image) -> Image {
    let listing = image.disassemble();
    let again = flint::compile(&listing).unwrap_or_else(|error| panic!("{error}\n{listing}"));
    assert_eq!(instructions(again.as_bytes()), instructions(image.as_bytes()), "{listing}");
    again
}

#[test]
fn generated_programs() {
    for_all(200, (cases(), any::<bool>()), |(case, strip)| {
        let sources = [("main.fl", case.to_string())];
        let image = Compiler::new().strip(strip).compile_sources(sources).unwrap().image;
        let run = |image: &Image| Outcome::of_run(&mut vm_for(image), case.budget);
        prop_assert_eq!(run(&reassemble(&image)), run(&image));
        Ok(())
    });
}

#[test]
fn fixtures() {
    let mut paths = files_below(&fixture(""));
    paths.retain(|path| path.extension().is_some_and(|end| end == "fl"));
    // Some fixtures are there to be refused.
    let builds = paths.iter().filter_map(|path| Compiler::new().compile_file(path).ok());
    let listed: Vec<_> = builds.map(|build| reassemble(&build.image)).collect();
    assert!(listed.len() > 80);
}

#[test]
fn labels_that_look_like_other_things() {
    for source in [
        "R1: mov r1, 1\njmp R1\ncall r1",
        "v0: enter a\nmov r0, a\nlea r0, v0\nv_0: ret",
        "section .data\nv0:\ndata -0.0\nsection .text\nf: enter a\nmov r0, v0\nmov r0, a",
        "a:\n.b: jmp a.b\na.c: jmp .d\n.d: jmp a.c.d",
        "mov: jmp mov\ndata: jmp data\nat_0: jmp end\nend:",
    ] {
        reassemble(&flint::compile(source).unwrap());
    }
}
