//! Machine code against the interpreter. Every four bytes become an instruction or a few.

#![no_main]

use flint::Jit;
use shared::outcome::{Outcome, vm_for};

/// `A`, `B` and `C` stand for registers, `N` for a number, `L` for a label and `V` for a local.
const FORMS: &[&str] = &[
    "mov A, B",
    "mov A, N",
    "mov A, N.5",
    "mov A, \"text\"",
    "lea A, L",
    "typeof A, B",
    "add A, B, C",
    "sub A, B, C",
    "mul A, B, C",
    "div A, B, C",
    "mod A, B, C",
    "shl A, B, C",
    "shr A, B, C",
    "and A, B, C",
    "or A, B, C",
    "xor A, B, C",
    "add A, B, N",
    "sub A, B, N",
    "mul A, B, N",
    "div A, B, N",
    "mod A, B, N",
    "shl A, B, N",
    "shr A, B, N",
    "and A, B, N",
    "not A, B",
    "neg A, B",
    "inc A",
    "dec A",
    "addf A, B, C",
    "subf A, B, C",
    "mulf A, B, C",
    "divf A, B, C",
    "cmp A, B",
    "cmp A, N",
    "cmpf A, B",
    "jmp L",
    "je L",
    "jne L",
    "jl L",
    "jle L",
    "jg L",
    "jge L",
    "inc A\ncmp A, 9\njl L",
    "cmp A, B\njne L",
    "cmpf A, B\njge L",
    "jt A, L",
    "jf A, L",
    "jmp A",
    "call A",
    "call L",
    "ret",
    "push A",
    "pop A",
    "dup",
    "dup2",
    "swap",
    "over",
    "drop",
    "load A, [B]",
    "store [A], B",
    "enter x, y",
    "enter x, y\nmov V, A\ncmp A, B\njl L",
    "leave",
    "leave\nret",
    "mov A, V",
    "mov V, A",
    "inc V",
    "dec V",
    "hlt",
    "ncall debug.print, A",
    "ncallr A, json.null",
    "ncallr A, json.bool, B",
    "ncallr A, json.array",
    "ncallr A, string.from, B",
    "ncallr A, math.abs, B",
];
const NUMBERS: [i64; 12] = [0, 1, -1, 2, 3, 7, 63, 64, 4095, 1 << 31, i64::MAX, i64::MIN];
const START: &str = "main: enter x, y\nmov r1, 1\nmov r2, 3\nmov r4, 0.5\nncallr r5, json.array\n";

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let ([budget, piece, ..], words) =
        (bytes, bytes.get(2..).unwrap_or_default().as_chunks::<4>().0)
    else {
        return;
    };
    let mut source = START.to_owned();
    for (index, word) in words.iter().enumerate() {
        let [form, a, b, c] = word.map(usize::from);
        source += &format!(".at{index}: ");
        for letter in FORMS[form % FORMS.len()].chars().chain(['\n']) {
            source += &match letter {
                'A' => format!("r{}", a % 6),
                'B' => format!("r{}", b % 6),
                'C' => format!("r{}", c % 6),
                'N' => NUMBERS[c % NUMBERS.len()].to_string(),
                'L' => format!(".at{}", c % words.len()),
                'V' => ["x", "y"][b % 2].into(),
                other => other.into(),
            };
        }
    }
    let budget = 8 * u64::from(*budget);
    let image = flint::compile(&source).unwrap_or_else(|error| panic!("{error}\n{source}"));
    let [expected, found] =
        [(Jit::Off, budget), (Jit::Always, u64::from(*piece) * 8 + 1)].map(|(jit, piece)| {
            let mut vm = vm_for(&image);
            vm.set_jit(jit);
            // The second run starts with other types than the code was compiled for.
            [Outcome::of_pieces(&mut vm, budget, &[piece]), Outcome::of_run(&mut vm, 200)]
        });
    assert_eq!(found, expected, "\n{source}");
});
