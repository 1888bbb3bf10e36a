//! Linking an image behaves as compiling its sources does.

use std::collections::BTreeMap;

use flint::{CompileError, Compiler, Image, Register};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::outcome::{Outcome, vm_for};
use crate::support::{Sandbox, for_all};

type Files = BTreeMap<String, Vec<u8>>;

#[derive(Clone, Debug)]
struct File {
    /// Taken modulo the count of files, so that repeats, diamonds and cycles all occur.
    uses: Vec<usize>,
    /// A kind of step, and the file that it refers to.
    steps: Vec<(u8, usize)>,
    reserved: usize,
    has_route: bool,
    precompiled: bool,
}

fn file() -> impl Strategy<Value = File> {
    let steps = vec((0..40u8, 0..4usize), 0..10);
    (vec(0..60usize, 0..4), steps, 1..5usize, any::<bool>(), any::<bool>()).prop_map(
        |(uses, steps, reserved, has_route, precompiled)| File {
            uses,
            steps,
            reserved,
            has_route,
            precompiled,
        },
    )
}

fn step(kind: u8, to: usize, position: usize) -> String {
    let wide = (1i64 << 40) + to as i64;
    match kind {
        0..=7 => format!("call f{to}"),
        8 => format!("lea r1, f{to}\ncall r1"),
        9 => format!("lea r1, f{to}\ncall r1, {wide}, \"passed {to}\"\nncall debug.print, r0, r1"),
        10 => format!(
            "enter r4, it\nmov it, \"local {to}\"\nntry r4, math.max, {to}.5, {wide}\n\
             jz it, .past{position}\nncall debug.print, it, r4, null, \"at {position}\"\n\
             mov it, {wide}\nncallr it, json.array, it, {to}\nncall debug.print, it\n\
             .past{position}: leave"
        ),
        11..=12 => format!("lea r2, f{to}.done\nncall debug.print, r2"),
        13..=16 => format!("mov r3, text{to}\nload r4, [r3]\nncall debug.print, r3, r4"),
        17..=19 => format!("mov r3, spare{to}\nstore [r3], r15"),
        20..=21 => format!("mov r3, number{to}\nload r5, [r3]"),
        22..=24 => format!("mov r6, \"text {to}\"\nncallr r7, string.to_upper, r6"),
        25..=26 => "mov r6, \"shared\"\nncallr r8, string.concat, r6, r6".into(),
        27..=29 => format!("mov r9, {wide}\nadd r10, r10, {wide}"),
        30..=31 => format!("mov r11, {to}.5\nncallr r12, math.max, r11, r15"),
        32..=34 => format!("cmp r15, {to}\njg .skip{position}\ninc r13\n.skip{position}:"),
        35..=36 => "enter a, b\nmov b, r15\ninc b\nmov r14, b\nleave".into(),
        37 => format!("jmp f{to}.done"),
        38 => format!("jmp last{to}"),
        _ => "div r0, r15, 0".into(),
    }
}

fn source(files: &[File], own: usize) -> String {
    let file = &files[own];
    let mut known: Vec<usize> = file.uses.iter().map(|used| used % files.len()).collect();
    let mut lines: Vec<String> = known.iter().map(|used| format!("use \"f{used}.fl\"")).collect();
    known.push(own);
    let pick = |choice: usize| known[choice % known.len()];
    // The counter ends the recursion that cycles bring.
    lines.push(format!("f{own}:\ninc r15\ncmp r15, 30\njg .done"));
    lines.extend(file.steps.iter().enumerate().map(|(at, (kind, to))| step(*kind, pick(*to), at)));
    lines.push(format!(".done:\nret\nlast{own}:"));
    lines.push(format!("section .data\ntext{own}:\ndata \"cell {own}\""));
    lines.push(format!("number{own}:\ndata {own}.25"));
    lines.push(format!("section .bss\nspare{own}:\nres {}", file.reserved));
    if file.has_route {
        lines.push(format!("section .route\nGET \"/f{own}/:id\" -> f{}", pick(0)));
    }
    lines.join("\n")
}

fn compile(root: &str, files: &Files) -> Image {
    let others = files.iter().filter(|(path, _)| *path != root);
    let files = files.get_key_value(root).into_iter().chain(others);
    Compiler::new().compile_sources(files).unwrap_or_else(|error| panic!("{error}")).image
}

/// The outcome, and the places of the error and of its callers.
fn observe(image: &Image) -> (Outcome, Vec<String>) {
    let mut vm = vm_for(image);
    let result = vm.run();
    let mut places = Vec::new();
    if let Err(error) = &result {
        places.push(error.to_string());
        places.extend(error.callers().map(|caller| caller.to_string()));
    }
    (Outcome::read(&mut vm, result), places)
}

#[test]
fn linking_images_equals_compiling_their_sources() {
    for_all(300, (vec(file(), 1..7), vec(0..60usize, 1..4)), |(graph, entries)| {
        let main = |ending: &dyn Fn(usize) -> &'static str| {
            let entries = entries.iter().map(|entry| entry % graph.len());
            let lines = entries.map(|at| format!("use \"f{at}.{}\"\ncall f{at}\n", ending(at)));
            (lines.collect::<String>() + "section .data\nown:\ndata \"main\"").into_bytes()
        };
        let mut sources: Files =
            (0..graph.len()).map(|at| (format!("f{at}.fl"), source(&graph, at).into())).collect();
        sources.insert("main.fl".into(), main(&|_| "fl"));
        let expected = compile("main.fl", &sources);

        // An image is known by its first bytes, so it can stand in under its source's name. Later
        // libraries then hold earlier ones, and no file's text has to change.
        let (mut mixed, mut images_only) = (sources.clone(), Files::new());
        for (at, file) in graph.iter().enumerate() {
            let path = format!("f{at}.fl");
            let bytes = compile(&path, &mixed).as_bytes().to_vec();
            images_only.insert(format!("f{at}.flb"), bytes.clone());
            if file.precompiled {
                mixed.insert(path, bytes);
            }
        }
        images_only.insert("main.fl".into(), main(&|_| "flb"));

        for files in [&mixed, &images_only] {
            let linked = compile("main.fl", files);
            prop_assert_eq!(observe(&linked), observe(&expected));
            prop_assert_eq!(linked.disassemble().to_string(), expected.disassemble().to_string());
            prop_assert_eq!(linked.natives(), expected.natives());
        }
        Ok(())
    });
}

fn library(compiler: Compiler, path: &str, text: &str) -> Vec<u8> {
    compiler.compile_sources([(path, text)]).unwrap().image.as_bytes().to_vec()
}

/// Compiles `main` with a `use` of each of the files added at its end.
fn link(main: &str, files: &[(&str, &[u8])]) -> Result<Image, CompileError> {
    let uses: String = files.iter().map(|(path, _)| format!("\nuse \"{path}\"")).collect();
    let main = format!("{main}{uses}");
    let root = [("main.fl", main.as_bytes())];
    Ok(Compiler::new().compile_sources(root.iter().chain(files).copied())?.image)
}

#[test]
fn two_versions_of_one_file_are_an_error_that_names_both() {
    let old = library(Compiler::new(), "money.fl", "cents: ret\n");
    let new = library(Compiler::new(), "money.fl", "cents: ret ; newer\n");
    let error = link("hlt", &[("old.flb", &old), ("new.flb", &new)]).unwrap_err().to_string();
    for words in ["two different versions of `money.fl`", "`old.flb`", "`new.flb`"] {
        assert!(error.contains(words), "{error}");
    }
    let error = link("hlt", &[("new.flb", &new), ("money.fl", b"cents: ret\n")]).unwrap_err();
    assert!(error.to_string().contains("one inside `new.flb`, and one as source"), "{error}");
}

#[test]
fn line_ends_make_no_second_version() {
    let image = library(Compiler::new(), "money.fl", "cents:\nret\n");
    let linked = link("hlt", &[("money.flb", &image), ("money.fl", b"cents:\r\nret\r\n")]);
    assert_eq!(linked.unwrap().disassemble().to_string().matches("cents:").count(), 1);
}

#[test]
fn project_names_tell_files_with_one_path_apart() {
    let named = |name, text| library(Compiler::new().project_name(name), "lib.fl", text);
    let (a, b) = (named("a", "one: mov r1, 1\nret"), named("b", "two: mov r2, 2\nret"));
    let files = [("a.flb", &a[..]), ("b.flb", &b), ("lib.fl", b"three: mov r3, 3\nret")];
    let mut vm = vm_for(&link("call one\ncall two\ncall three", &files).unwrap());
    vm.run().unwrap();
    let found = [Register::R1, Register::R2, Register::R3].map(|it| vm.register(it).as_int());
    assert_eq!(found, [Some(1), Some(2), Some(3)]);
}

#[test]
fn a_stripped_library_gives_addresses_and_its_caller_keeps_lines() {
    let image = library(Compiler::new().strip(true), "money.fl", "split:\ndiv r0, r0, 0");
    let (_, places) = observe(&link("\ncall split", &[("money.flb", &image)]).unwrap());
    assert_eq!(places, ["money.fl (address 2): `div`: division by zero", "main.fl:2"]);
}

#[test]
fn a_library_clashes_with_labels_routes_and_cells_as_its_source_would() {
    let text = "show: ret\nroute GET \"/a/:x\" -> show\nsection .bss\nbig:\nres 4000";
    let image = library(Compiler::new(), "lib.fl", text);
    for (main, words) in [
        ("show: ret", "label `show` is defined twice"),
        ("own: ret\nroute GET \"/a/:y\" -> own", "matches the same requests"),
        ("section .bss\nown:\nres 97\nsection .text", "at most 4096 memory cells"),
    ] {
        for file in [("lib.flb", &image[..]), ("lib.fl", text.as_bytes())] {
            let error = link(main, &[file]).unwrap_err().to_string();
            assert!(error.contains(words), "{}: {error}", file.0);
        }
    }
}

#[test]
fn a_damaged_library_is_refused_at_its_use() {
    let image = library(Compiler::new(), "lib.fl", "f: ret");
    let error = link("hlt", &[("lib.flb", &image[..image.len() - 1])]).unwrap_err().to_string();
    assert!(error.starts_with("main.fl:2:") && error.contains("truncated"), "{error}");
}

#[test]
fn errors_name_the_line_of_a_library_whose_source_is_gone() {
    let sandbox = Sandbox::new();
    sandbox.write("money/flint.toml", "[project]\nname = \"money\"");
    sandbox.write("money/src/money.fl", "split:\n; by nobody\ndiv r0, r0, 0");
    sandbox.flint(&["build", "money/src/money.fl", "-o", "vendor/money.flb"]).ends(0, "Built");
    std::fs::remove_dir_all(sandbox.path("money")).unwrap();
    sandbox.write("main.fl", "use \"vendor/money.flb\"\ncall split");
    sandbox.flint(&["run", "main.fl"]).ends(1, "src/money.fl:3").ends(1, "main.fl:2");
}
