//! Source text: any bytes get an answer, and how a program is spelled or saved changes nothing.

use flint::{CompileError, Compiler, Register::R0, Value};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::generate::cases;
use crate::layout::instructions;
use crate::outcome::vm_for;
use crate::support::{Sandbox, for_all};

#[rustfmt::skip]
const TOKENS: &[&str] = &[
    "\n", "\n", "\n", "\r", " ", " ", ",", ":", ";", "\"", "\\", "[", "]", ".", "-", "->", "_", "0x",
    "1", "1e", "9999999999999999999", "\\u{", "}", "é", "😀", "“", "\u{2028}", "\u{FEFF}", "\0",
    "r0", "R1", "r16", "a", "mov ", "enter ", "ncallr ", "jmp ", "use ", "section ", ".data", ".bss",
    ".route", "data ", "res ", "route ", "GET ", "\"/a\"", "\"\"\"", "call ", "ntry ", "jz ", "null", "leave", "\"main.fl\"",
];

fn compile(bytes: impl AsRef<[u8]>) -> Result<Vec<u8>, CompileError> {
    Ok(Compiler::new().compile_sources([("main.fl", bytes)])?.image.as_bytes().to_vec())
}

fn errors_lie_inside(source: &[u8]) -> Result<(), TestCaseError> {
    let Err(error) = compile(source) else { return Ok(()) };
    let text = String::from_utf8_lossy(source).replace("\r\n", "\n");
    let lines: Vec<_> = text.split(['\n', '\r']).collect();
    prop_assert!((1..=20).contains(&error.errors().len()));
    for error in error.errors() {
        let line = error.location.line.and_then(|line| lines.get(line as usize - 1));
        let columns = 1..=line.map_or(0, |line| line.chars().count() as u32 + 1);
        prop_assert!(columns.contains(&error.location.column.unwrap_or(1)), "{}", error);
    }
    Ok(())
}

#[test]
fn errors_in_arbitrary_text_lie_inside_the_file() {
    for_all(1000, vec(any::<u8>(), 0..60), |bytes| errors_lie_inside(&bytes));
    for_all(5000, vec(select(TOKENS), 0..30), |it| errors_lie_inside(it.concat().as_bytes()));
}

#[test]
fn errors_in_mutated_programs_lie_inside_the_file() {
    let edits = vec((any::<Index>(), 0..6usize, select(TOKENS)), 1..6);
    for_all(400, (cases(), edits), |(case, edits)| {
        let mut source = case.to_string().into_bytes();
        for (at, length, token) in edits {
            let at = at.index(source.len() - length);
            source.splice(at..at + length, token.bytes());
        }
        errors_lie_inside(&source)
    });
}

#[test]
fn case_spacing_and_comments_change_no_instruction() {
    let space = select(&[" ", "\t", "  \t", "\u{A0}", "\u{3000}"][..]);
    for_all(150, (cases(), space), |(case, space)| {
        let plain = case.to_string();
        let respell = |line: &str| {
            let (code, string) = line.split_at(line.find('"').unwrap_or(line.len()));
            let words = code.split(' ').map(|word| {
                let is_name = word.contains(['.', ':'])
                    || ["cell", "v", "null", "true", "false"]
                        .iter()
                        .any(|start| word.starts_with(start));
                let word = if is_name { word.to_owned() } else { word.to_uppercase() };
                word.replace(',', &format!("{space},"))
            });
            format!("{space}{}{string}; \"x: ret\n\n", words.collect::<Vec<_>>().join(space))
        };
        let varied = compile(plain.lines().map(respell).collect::<String>()).unwrap();
        prop_assert_eq!(instructions(&varied), instructions(&compile(plain).unwrap()));
        Ok(())
    });
}

fn value_of(literal: &str) -> Value {
    let mut vm = vm_for(&flint::compile(&format!("mov r0, {literal}")).unwrap());
    vm.run().unwrap();
    vm.register(R0).clone()
}

#[test]
fn integers_round_trip_in_every_notation() {
    let edges = select(&[i64::MIN, i64::MAX, 0, 1 << 31, -(1 << 31)][..]);
    for_all(200, prop_oneof![edges, any::<i64>(), -999..999i64], |int| {
        let (sign, size) = (if int < 0 { "-" } else { "" }, int.unsigned_abs());
        let grouped = size.to_string().chars().map(String::from).collect::<Vec<_>>().join("_");
        for digits in [size.to_string(), format!("{size:#X}"), format!("{size:#b}"), grouped] {
            prop_assert_eq!(value_of(&format!("{sign}{digits}")), Value::from(int));
        }
        Ok(())
    });
}

#[test]
fn floats_round_trip() {
    for_all(300, any::<f64>().prop_filter("finite", |float| float.is_finite()), |float| {
        for literal in [format!("{float:?}"), format!("{float:e}"), format!("{float:.1100}")] {
            prop_assert_eq!(value_of(&literal), Value::from(float));
        }
        Ok(())
    });
}

#[test]
fn strings_round_trip() {
    for_all(300, vec(any::<char>(), 0..20), |characters| {
        let text = String::from_iter(characters);
        let raw = text.replace('\\', r"\\").replace('"', "\\\"");
        let raw = raw.replace('\n', r"\n").replace('\r', r"\r");
        for inside in [raw, text.escape_unicode().to_string()] {
            prop_assert_eq!(value_of(&format!("\"{inside}\"")), Value::from(text.as_str()));
        }
        Ok(())
    });
}

#[test]
fn a_long_string_is_the_same_however_its_lines_end() {
    let source = "mov r0, \"\"\"\n\t\"a\" ; b\n\n\t  c\n\t\"\"\" ; a comment\ndiv r1, r1, r1";
    for (end, spaces) in [("\n", ""), ("\r\n", " \t"), ("\r", "")] {
        let source = source.replacen('\n', &format!("{spaces}\n"), 1).replace('\n', end);
        let mut vm = vm_for(&flint::compile(&source).unwrap());
        assert_eq!(vm.run().unwrap_err().location().unwrap().line, Some(6));
        assert_eq!(vm.register(R0).as_str(), Some("\"a\" ; b\n\n  c"));
    }
}

#[test]
fn an_operand_that_must_be_a_register_says_what_to_write() {
    for (line, advice) in [
        ("call f", "`mov r15, f`, and then `r15` here, as in `call r15`"),
        ("sub r5, 6, r5", "`mov r15, 6`, then `sub r5, r15, r5`"),
        ("cmp r0, \"a\"", "`string.equals`"),
        ("cmp r0, 0.5", "`cmpf`"),
        ("add r5, 6, r5", "`add r5, r5, 6`"),
        ("add f, f, 1", "`mov r15, f`, then `add r15, r15, 1`, then `mov f, r15`"),
    ] {
        Sandbox::new().run(&format!("enter f\n{line}"), &[]).ends(3, advice);
    }
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn encodings_and_line_ends_give_the_same_image() {
    for_all(20, cases(), |case| {
        let image = compile(case.to_string()).unwrap();
        for end in ["\n", "\r\n", "\r"] {
            let text = case.to_string().replace('\n', end);
            let marked = format!("\u{FEFF}{text}");
            let wide = [u16::to_le_bytes, u16::to_be_bytes].map(|unit| utf16(&marked, unit));
            for bytes in wide.into_iter().chain([text.into(), marked.into()]) {
                prop_assert!(compile(bytes).unwrap() == image);
            }
        }
        Ok(())
    });
}

#[test]
fn other_encodings_name_the_line() {
    let wide = utf16("\u{FEFF}hlt\r\nhlt", u16::to_le_bytes);
    for (bytes, line) in [
        (b"hlt\r\nhlt\r; caf\xE9\n".to_vec(), 3),
        ([&wide[..], &[0x00, 0xD8]].concat(), 2),
        ([&wide[..], b"x"].concat(), 2),
        (utf16("hlt\n", u16::to_le_bytes), 1),
        (utf16("hlt\n", u16::to_be_bytes), 1),
        ("\u{FEFF}hlt".chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(), 1),
    ] {
        let error = compile(bytes).unwrap_err();
        assert_eq!(error.errors()[0].location.line, Some(line), "{error}");
        assert!(error.to_string().contains("as UTF-8"), "{error}");
    }
}

#[test]
fn diagnostics_stay_short_on_a_huge_line() {
    let sandbox = Sandbox::new();
    for form in [
        "@",
        "jmp @",
        "mov r0, \"@",
        "mov r0, 1@",
        "@:\n@:",
        "ncall @",
        "section .@",
        "use \"@\"",
        "f: enter @, @",
        "f: route @ \"/\" -> f",
        "f:\nroute GET \"/@\" -> f\nroute GET \"/@\" -> f",
    ] {
        sandbox.write("x.fl", form.replace('@', &"é".repeat(100_000)));
        let ran = sandbox.flint(&["check", "x.fl", "--deny-warnings"]).ends(3, "x.fl:");
        assert!(ran.stderr.len() < 2000, "{form}: {} bytes", ran.stderr.len());
    }
}

#[test]
fn a_file_of_errors_reports_the_first_twenty() {
    for line in ["bad r0\n", "jmp nowhere\n", "\"\n"] {
        let error = compile(line.repeat(20_000)).unwrap_err();
        let lines: Vec<_> = error.errors().iter().filter_map(|it| it.location.line).collect();
        assert_eq!(lines, (1..=20).collect::<Vec<_>>());
        assert!(error.to_string().len() < 4000);
    }
}
