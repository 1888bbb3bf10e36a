//! Strings and JSON through the public API: their text, their depth, and hosts that hold them.

use std::cell::Cell;
use std::sync::mpsc;
use std::thread;

use flint::Register::{R0, R1, R2, R3, R6};
use flint::{Fault, Jit, Json, JsonError, Natives, Program, Value, Vm};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::model;
use crate::support::for_all;

const ENGINES: [Jit; 2] = [Jit::Off, Jit::Always];

fn vm(source: &str, natives: &Natives, jit: Jit) -> Vm {
    let mut vm = Vm::new(&Program::new(&flint::compile(source).unwrap(), natives));
    vm.set_jit(jit);
    vm
}

fn one_of(words: &'static str) -> impl Strategy<Value = String> {
    select(words.split_whitespace().collect::<Vec<_>>()).prop_map(str::to_owned)
}

fn number_texts() -> impl Strategy<Value = String> {
    let digits = |most| vec(0..10u8, 1..most).prop_map(|it| it.iter().map(u8::to_string).collect());
    let decimal = (any::<i32>(), digits(30), -340..300).prop_map(
        |(whole, fraction, exponent): (_, String, _)| format!("{whole}.{fraction}e{exponent}"),
    );
    prop_oneof![
        4 => one_of(
            "0 -0 -0.0 0e0 -0e-0 1.0 1E2 1e+2 0.1 1e15 1e16 1e21 1e-5 1e-7 5e-324 2e-324 1e-999 \
             0e999999999999 9007199254740993 9007199254740993.0 999999999999999999 \
             9223372036854775807 9223372036854775808 -9223372036854775808 -9223372036854775809 \
             18446744073709551615 18446744073709551616 123456789012345678901234567890 \
             1.7976931348623157e308 2.2250738585072011e-308"
        ),
        2 => (any::<i64>(), 0..64u32).prop_map(|(int, shift)| (int >> shift).to_string()),
        2 => (-999..999, digits(18)).prop_map(|(whole, part): (_, String)| format!("{whole}.{part}")),
        1 => proptest::num::f64::NORMAL.prop_map(|float| format!("{float:e}")),
        1 => decimal,
    ]
}

fn string_texts() -> impl Strategy<Value = String> {
    let piece = prop_oneof![
        6 => one_of("a b abcdefg abcdefghijklmn abcdefghijklmnopqrstuvwxyz012345 é 日本 😀 / \u{7f}"),
        3 => one_of(
            r#"\" \\ \/ \b \f \n \r \t \u0000 \u001f \u0061 \u007F \u00e9 \u2028 \uD7FF \ue000
               \uFFFF \ud83d\ude00 \uD800\uDC00 \uDBFF\uDFFF"#
        ),
        1 => any::<char>().prop_map(|it| serde_json::json!(it).to_string()).prop_map(|it| it[1..it.len() - 1].to_owned()),
    ];
    vec(piece, 0..5).prop_map(|pieces| format!("\"{}\"", pieces.concat()))
}

fn object_text(fields: impl IntoIterator<Item = (String, String)>) -> String {
    let fields: Vec<_> = fields.into_iter().map(|(key, value)| format!("{key}:{value}")).collect();
    format!("{{{}}}", fields.join(","))
}

/// Records with the same keys, of which some lose, repeat, swap or lengthen one.
fn record_texts(values: BoxedStrategy<String>) -> impl Strategy<Value = String> {
    let keys = prop_oneof![4 => vec(string_texts(), 1..5), 1 => vec(string_texts(), 15..22)];
    let rows = vec((0..10, any::<Index>(), vec(values, 1..3)), 2..6);
    (keys, rows).prop_map(|(keys, rows)| {
        let rows = rows.into_iter().map(|(change, at, values)| {
            let (mut keys, at) = (keys.clone(), at.index(keys.len()));
            match change {
                0 => _ = keys.remove(at),
                1 => keys.push(keys[at].clone()),
                2 => keys.swap(0, at),
                3 => keys[at] = format!("{}x\"", &keys[at][..keys[at].len() - 1]),
                4 => keys[at] = keys[0].clone(),
                _ => {}
            }
            object_text(keys.into_iter().zip(values.into_iter().cycle()))
        });
        format!("[{}]", rows.collect::<Vec<_>>().join(","))
    })
}

fn json_texts() -> impl Strategy<Value = String> {
    let scalar =
        prop_oneof![one_of("null true false [] {}"), number_texts(), string_texts()].boxed();
    let wide_key = (0..60).prop_map(|number| format!("\"k{number}\""));
    let leaf = prop_oneof![
        10 => scalar.clone(),
        1 => vec((wide_key, scalar.clone()), 14..50).prop_map(object_text),
        1 => record_texts(scalar),
    ];
    leaf.prop_recursive(3, 12, 4, |inner| {
        let space = select(&["", "", " ", "\n\t\r "][..]);
        let inner = (space, inner).prop_map(|(space, it)| format!("{space}{it}{space}")).boxed();
        prop_oneof![
            2 => vec(inner.clone(), 0..6).prop_map(|items| format!("[{}]", items.join(","))),
            2 => vec((string_texts(), inner.clone()), 0..6).prop_map(object_text),
            1 => record_texts(inner),
        ]
    })
}

/// Compares through the accessors, so that a fault of the writer cannot hide one of the parser.
fn is_alike(ours: &Json, theirs: &serde_json::Value) -> bool {
    match theirs {
        serde_json::Value::Array(items) => ours.items().is_some_and(|found| {
            found.len() == items.len() && found.iter().zip(items).all(|(a, b)| is_alike(a, b))
        }),
        serde_json::Value::Object(fields) => {
            ours.fields().is_some_and(|found| found.map(|(key, _)| key).eq(fields.keys()))
                && fields.iter().all(|(key, b)| ours.get(key).is_some_and(|a| is_alike(a, b)))
        }
        _ => {
            (ours.is_null(), ours.as_bool(), ours.as_int(), ours.as_str())
                == (theirs.is_null(), theirs.as_bool(), theirs.as_i64(), theirs.as_str())
                && ours.as_float().map(f64::to_bits) == theirs.as_f64().map(f64::to_bits)
        }
    }
}

/// Returns whether the text is valid.
fn compare_with_serde(text: &str) -> Result<bool, TestCaseError> {
    let (found, expected) = (text.parse::<Json>(), model::parse(text));
    prop_assert_eq!(found.is_ok(), expected.is_some(), "{:?} gave {:?}", text, found);
    let (Ok(found), Some(expected)) = (found, expected) else { return Ok(false) };
    prop_assert!(is_alike(&found, &expected), "{text:?} gave {found}");
    let written = expected.to_string();
    prop_assert_eq!(&found.to_string(), &written);
    prop_assert_eq!(&serde_json::to_string(&found).unwrap(), &written);
    prop_assert_eq!(written.parse::<Json>().unwrap(), found);
    Ok(true)
}

#[test]
fn json_is_read_and_written_as_serde_json_does() {
    let damage = prop_oneof![
        one_of(
            r#"" \ , : [ ] { } - + . e E 0 1 00 u \u \x \u12 \ud800 \udc00 \ud800\u0041 1e999 nul NaN é"#
        ),
        select(&["", "", "", " ", "\0", "\n", "\u{1f}", "\u{c}", "\u{a0}", "\u{feff}"][..])
            .prop_map(str::to_owned),
    ];
    let (valid, invalid) = (Cell::new(0), Cell::new(0));
    for_all(
        1500,
        (json_texts(), vec((any::<Index>(), 0..3usize, damage), 8)),
        |(text, changes)| {
            prop_assert!(compare_with_serde(&text)?, "the generator made invalid JSON");
            for (at, removed, inserted) in changes {
                let (head, tail) =
                    text.split_at(text.floor_char_boundary(at.index(text.len() + 1)));
                let tail: String = tail.chars().skip(removed).collect();
                for damaged in [head, &format!("{head}{inserted}{tail}")] {
                    let count = if compare_with_serde(damaged)? { &valid } else { &invalid };
                    count.set(count.get() + 1);
                }
            }
            Ok(())
        },
    );
    assert!(valid.get() > 1000 && invalid.get() > 1000, "{valid:?} and {invalid:?}");
}

#[test]
fn odd_json_texts_are_judged_as_serde_json_does() {
    let texts = r#"- -a 01 -01 1. .5 1.e1 1e 1e+ +1 0x1 1e309 -1e309 1.7976931348623159e308 [1,] [,]
        {,} {"a"} {"a":} {"a":1,} {1:1} [1]] [] "\ud800" "\udc00" "\ud800\ud800" "\ud800\n" "\ud800a"
        "\u+123" "\u00é" "\U0041" "\'" 'a' truefalse True {"a":1,"\u0061":2} {"a":1e999,"a":1}"#;
    let nested = (126..131).flat_map(|depth| {
        [("[", "]"), ("{\"a\":", "}")]
            .map(|(open, close)| open.repeat(depth) + "[]" + &close.repeat(depth))
    });
    let long = ["9".repeat(308), "9".repeat(309), format!("0.{}1", "0".repeat(400))];
    for text in texts.split_whitespace().map(str::to_owned).chain(nested).chain(long) {
        compare_with_serde(&text).unwrap();
    }
}

/// `r0` is a container, `r1` a key and `r2` a child. `r3` holds a copy of `r0` at times.
const EDITS: &str = "
set:    ncallr r0, json.set, r0, r1, r2
        ret
delete: ncallr r0, json.delete, r0, r1
        ret
merge:  ncallr r4, json.object
        ncallr r4, json.set, r4, r1, r2
        ncallr r0, json.merge, r0, r4
        ret
; Empties the child's own field, with the child taken out meanwhile.
hollow: ncallr r4, json.get, r0, r1
        ncallr r0, json.set, r0, r1, r1
        mov r5, \"in\"
        ncallr r4, json.set, r4, r5, r5
        ncallr r0, json.set, r0, r1, r4
        ret
copy:   mov r3, r0
        ret
; Wraps r0 until that fails, and counts the rounds.
probe:  mov r4, r0
        mov r6, 0
.again: ncallr r5, json.array
        ncallr r4, json.push, r5, r4
        inc r6
        jmp .again
";

/// Objects and arrays by turns, with an object outermost.
fn nested(depth: usize) -> Json {
    (0..depth).rev().fold(Json::NULL, |inner, level| match level % 2 {
        0 => Json::object([("in", inner)]).unwrap(),
        _ => Json::array([inner]).unwrap(),
    })
}

fn depth_of(json: &Json) -> usize {
    model::depth(&serde_json::to_value(json).unwrap())
}

#[test]
fn the_depth_limit_stays_exact_as_children_come_and_go() {
    let edit = select(&["set", "set", "set", "delete", "merge", "hollow", "copy", "probe"][..]);
    let depth = select(&[0, 0, 0, 1, 2, 60, 126, 127, 127, 128][..]);
    let shape = (any::<bool>(), select(&[0, 3, 15, 16, 17, 300][..]), select(&ENGINES[..]));
    let program = Program::new(&flint::compile(EDITS).unwrap(), &Natives::standard());
    for_all(
        400,
        (shape, vec((edit, 0..3usize, depth), 1..25)),
        |((is_array, width, jit), edits)| {
            let mut vm = Vm::new(&program);
            vm.set_jit(jit);
            let key =
                |at: usize| if is_array { Value::Int(at as i64) } else { format!("k{at}").into() };
            let start = match is_array {
                true => Json::array(vec![Json::NULL; width]),
                false => Json::object((0..width).map(|at| (format!("k{at}"), Json::NULL))),
            };
            vm.set_register(R0, start.unwrap());
            let (mut children, mut copied) = ([0; 3], None);
            for (edit, at, depth) in edits.into_iter().chain([("probe", 0, 0)]) {
                let edit =
                    if is_array && matches!(edit, "delete" | "merge") { "set" } else { edit };
                vm.set_register(R1, key(at));
                vm.set_register(R2, nested(depth));
                let fails = edit == "probe" || depth == 128 && matches!(edit, "set" | "merge");
                match vm.call(edit) {
                    Err(error) if matches!(error.fault(), Fault::Json(JsonError::TooDeep)) => {
                        prop_assert!(fails, "{edit} was refused");
                    }
                    other => prop_assert!(other.is_ok() && !fails, "{edit} gave {other:?}"),
                }
                let own_depth = 1 + children.iter().max().unwrap();
                match edit {
                    "probe" => {
                        let rounds = vm.register(R6).as_int();
                        prop_assert_eq!(rounds, Some(128 - own_depth as i64));
                    }
                    "copy" => copied = Some(own_depth),
                    "delete" => children[at] = 0,
                    "hollow" => children[at] = 1,
                    _ if fails => {}
                    _ => children[at] = depth,
                }
            }
            // A host's constructors are held to the same limit.
            for (register, depth) in [(R0, children.iter().max().map(|it| it + 1)), (R3, copied)] {
                let Some(depth) = depth else { continue };
                let json = vm.register(register).as_json().unwrap().clone();
                prop_assert_eq!(depth_of(&json), depth);
                let wrapped =
                    std::iter::successors(Some(json), |it| Json::array([it.clone()]).ok());
                prop_assert_eq!(wrapped.take(200).count(), 129 - depth);
            }
            Ok(())
        },
    );
}

/// Each round changes a text, a list of all the texts, and an object that holds both.
const ROUNDS: &str = r#"
start:  mov r1, "a text that is too long to lie inline: "
        ncallr r2, json.array
        ncallr r0, json.object
        mov r3, 0
        ret
round:  inc r3
        mov r4, "é"
        ncallr r1, string.concat, r1, r4
        ncallr r4, string.len, r1
        mov r4, "list"
        ncallr r0, json.delete, r0, r4
        ncallr r2, json.push, r2, r1
        ncallr r0, json.set, r0, r4, r2
        ncallr r4, string.from_int, r3
        ncallr r0, json.set, r0, r4, r1
        ncall host.take, r3, r0
        ; Counts go up and down here while other threads do the same.
        mov r5, 0
.churn: mov r4, "list"
        ncallr r6, json.get, r0, r4
        mov r4, 0
        ncallr r6, json.get, r6, r4
        ncallr r6, json.to_str, r6
        inc r5
        cmp r5, 200
        jl .churn
        ret
"#;

/// Takes the object of one round apart, with a clone of every piece.
fn check_round(round: i64, object: &Json) {
    let text = |round| format!("a text that is too long to lie inline: {}", "é".repeat(round));
    let list = object.get("list").unwrap().clone();
    let items = list.items().unwrap();
    assert_eq!((items.len() as i64, object.fields().unwrap().count() as i64), (round, round + 1));
    for (at, item) in items.iter().cloned().enumerate() {
        assert_eq!(item.as_str(), Some(text(at + 1).as_str()));
        assert_eq!(object.get(&(at + 1).to_string()).cloned(), Some(item));
    }
    (0..500).for_each(|_| drop(std::hint::black_box((list.clone(), items[0].clone()))));
}

#[test]
fn values_that_leave_a_vm_stay_right_on_other_threads() {
    for (jit, through_native) in ENGINES.into_iter().flat_map(|jit| [(jit, false), (jit, true)]) {
        let (senders, readers): (Vec<_>, Vec<_>) = (0..2)
            .map(|_| {
                let (sender, received) = mpsc::sync_channel::<(i64, Json)>(4);
                let check = |(round, object)| check_round(round, &object);
                (sender, thread::spawn(move || received.into_iter().map(check).count()))
            })
            .unzip();
        let send = move |round: i64, object: &Json| {
            senders.iter().for_each(|it| it.send((round, object.clone())).unwrap());
        };
        let mut natives = Natives::standard();
        match through_native {
            true => natives.register("host.take", send.clone()),
            false => natives.register("host.take", |_: i64, _: i64| ()),
        };
        // Without the native, no host sees the object before its register is read.
        let source = if through_native { ROUNDS } else { &ROUNDS.replace("r3, r0\n", "r3, r3\n") };
        let mut vm = vm(source, &natives, jit);
        for _ in 0..25 {
            vm.call("start").unwrap();
            for round in 1..=24 {
                vm.call("round").unwrap();
                if !through_native {
                    send(round, vm.register(R0).as_json().unwrap());
                }
            }
            vm.reset();
        }
        drop((vm, natives, send));
        readers.into_iter().for_each(|reader| assert_eq!(reader.join().unwrap(), 25 * 24));
    }
}

#[test]
fn vms_on_several_threads_update_copies_of_one_value() {
    let source = r#"again: mov r1, r0
        mov r2, "list"
        ncallr r3, json.get, r1, r2
        mov r4, 0
        ncallr r4, json.get, r3, r4
        ncallr r4, json.to_str, r4
        ncallr r4, string.concat, r4, r2
        ncallr r5, string.len, r4
        sub r6, r5, 6
        ncallr r4, string.slice, r4, r6, r5
        ncallr r3, json.push, r3, r4
        ncallr r1, json.set, r1, r2, r3
        inc r7
        cmp r7, 20000
        jl again"#;
    let text = "añb日".repeat(100);
    let before = format!(r#"{{"list":["{text}"]}}"#);
    let shared: Json = before.parse().unwrap();
    thread::scope(|scope| {
        for jit in [ENGINES, ENGINES].concat() {
            let mut vm = vm(source, &Natives::standard(), jit);
            vm.set_register(R0, shared.clone());
            let after = format!(r#"{{"list":["{text}","b日list"]}}"#);
            scope.spawn(move || {
                vm.run().unwrap();
                assert_eq!(vm.register(R1).to_string(), after);
            });
        }
    });
    assert_eq!(shared.to_string(), before);
}

#[test]
fn a_hosts_native_wins_over_the_standard_one_of_its_name() {
    let source = r#"ncallr r4, json.object
        mov r5, "a"
        mov r6, 16
        ncallr r4, json.set, r4, r5, r6
        again: ncallr r7, json.get, r4, r5
        ncallr r7, json.to_int, r7
        add r0, r0, r7
        ncallr r7, math.sqrt, r6
        addf r1, r1, r7
        inc r2
        cmp r2, 5000
        jl again"#;
    let replaced = |name| {
        let mut natives = Natives::standard();
        match name {
            "json.get" => natives.register(name, |_: &Json, _: &str| Json::from(1)),
            "json.to_int" => natives.register(name, |_: &Json| 2),
            _ => natives.register(name, |number: f64| number / 2.0),
        };
        natives
    };
    for jit in ENGINES {
        for (name, int, float) in
            [("json.get", 1, 4.0), ("json.to_int", 2, 4.0), ("math.sqrt", 16, 8.0)]
        {
            let mut merged = Natives::standard();
            merged.merge(&replaced(name).only(&[name]));
            for natives in [replaced(name), merged] {
                let mut vm = vm(source, &natives, jit);
                vm.run().unwrap();
                let sums = (vm.register(R0).as_int(), vm.register(R1).as_float());
                assert_eq!(sums, (Some(5000 * int), Some(5000.0 * float)), "{name}, {jit:?}");
                assert_eq!(vm.compiled_instructions() > 0, jit == Jit::Always);
            }
        }
        // Nor may a fast path bring back a native that the host left out.
        let natives = Natives::standard().only(&["json"]);
        let error = vm(source, &natives, jit).run().unwrap_err();
        assert!(matches!(error.fault(), Fault::UnknownNative(name) if name == "math.sqrt"));
    }
}
