//! What single calls of natives give, at their edges.

use flint::Jit;
use flint::Register::R0;

use crate::outcome::vm_for;

/// Each line is a call and then, after `=>`, its result or `!` and words of its failure. `r1` holds
/// the result of the line before.
#[track_caller]
fn check(table: &str) {
    for jit in [Jit::Off, Jit::Always] {
        let mut source = String::new();
        for (call, wanted) in table.trim().lines().map(|line| line.split_once("=>").unwrap()) {
            let attempt = format!("{source}ntry r0, {call}\n");
            let mut vm = vm_for(&flint::compile(&attempt).unwrap());
            vm.set_jit(jit);
            vm.run().unwrap();
            let found = vm.register(R0).to_string();
            match wanted.trim().strip_prefix('!') {
                Some(words) => assert!(
                    found.starts_with(r#"{"kind":"invalid""#) && found.contains(words),
                    "{call} gave {found}"
                ),
                None => {
                    assert_eq!(found, wanted.trim(), "{call}");
                    source = attempt + "mov r1, r0\n";
                }
            }
        }
    }
}

#[test]
fn paths() {
    check(
        r#"
        json.parse, "{\"n\": [9223372036854775808, 1.0, \"s\"]}" => {"n":[9223372036854775808,1.0,"s"]}
        json.put, r1, "n", 4, "a", null => {"n":[9223372036854775808,1.0,"s",null,{"a":null}]}
        json.append, r1, "n", 2, 0.5 => {"n":[9223372036854775808,1.0,[0.5],null,{"a":null}]}
        json.put, r1, "n", 1000001, 0 => !above the limit
        json.put, r1, "n", 1.5, 0 => !argument 3 must be str or int
        json.at, r1, "absent", -1 => !negative
        json.at, r1, "n", 0 => 9223372036854775808
        json.type, r1 => number
        json.append, null, true => [true]
        json.at, r1, 0, "in a bool" => null
        json.object, "a" => !no value
        json.object, 1, 2 => !argument 1 must be str
        json.object, "b", 1, "a", 2, "b", 3, "c", 4, "d", 5 => {"a":2,"b":3,"c":4,"d":5}
        "#,
    );
}

#[test]
fn a_path_keeps_json_within_its_depth() {
    let put = |keys: usize, value| format!("json.put, null, {}{value}", "0, ".repeat(keys));
    let nested = |depth, inner| format!("{}{inner}{}", "[".repeat(depth), "]".repeat(depth));
    check(&format!(
        "{} => {}\n{} => {}\njson.array, r1 => !128\n{} => !128\njson.append, r1, r1 => !128",
        put(100, "1"),
        nested(100, "1"),
        put(28, "r1"),
        nested(128, "1"),
        put(1, "r1"),
    ));
}

#[test]
fn lists() {
    check(
        r#"
        json.parse, "[\"é\",\"z\",true,9007199254740993,9007199254740992.0,false,1e19,18446744073709551615,1.0,1,null,-0.0,0]" => ["é","z",true,9007199254740993,9007199254740992.0,false,1e+19,18446744073709551615,1.0,1,null,-0.0,0]
        json.sort, r1 => [null,false,true,-0.0,0,1.0,1,9007199254740992.0,9007199254740993,1e+19,18446744073709551615,"z","é"]
        json.slice, r1, 3, -5 => [null,false,true]
        json.equals, r1, r1 => 1
        json.parse, "[{\"k\":2,\"n\":0},{\"k\":1},{\"k\":2,\"n\":1},{}]" => [{"k":2,"n":0},{"k":1},{"k":2,"n":1},{}]
        json.sort, r1 => !the object at index 0
        json.sort, r1, "k" => [{},{"k":1},{"k":2,"n":0},{"k":2,"n":1}]
        json.slice, null, 0, 1 => !a JSON array
        "#,
    );
}

#[test]
fn text() {
    check(
        r#"
        string.format, "{{{}}} {} {:.0} {:.3}", "a", null, 2.7, 9007199254740993 => {a} null 3 9007199254740993.000
        string.format, "{} {}", 1 => !takes 2 values, found 1
        string.format, "", 1 => !takes 0 values, found 1
        string.format, "{name}", 1 => !cannot have `{name}`
        string.format, "a } b" => !cannot have `}`
        string.format, "{:.101}", 1 => !up to 100 decimals
        string.format, "{:.2}", "1" => !argument 2 must be a number
        string.compare, "\u{FFFF}", "😀" => -1
        string.find, "añbñ", "ñ", 2 => 3
        string.find, "añb", "a", -7 => 0
        string.find, "añb", "", 3 => 3
        string.find, "añb", "", 4 => -1
        string.code_at, "a😀", 1 => 128512
        string.code_at, "a", -1 => -1
        string.code_at, "a", 0x7FFFFFFFFFFFFFFF => -1
        string.from_code, 0x1F600 => 😀
        string.from_code, 0xD800 => !not the code point
        string.unescape_url, "a%20%C3%a9+100%" => a é+100%
        string.unescape_url, "%C3" => !UTF-8
        math.round, -2.5 => -3
        math.round, 0.49999999999999994 => 0
        math.round, 1e19 => !does not fit
        math.atan2, 1, 0 => 1.5707963267948966
        math.log, 1 => 0
        "#,
    );
}

#[test]
fn patterns() {
    check(
        r#"
        regex.matches, "^\\w{3,64}$", "größe" => 1
        regex.find, "(a)|(b)", "xb" => ["b",null,"b"]
        regex.find, "a", "b" => null
        regex.replace, "(?<user>\\w+)@(\\w+)", "a@b, c@d", "$2:${user}$$" => b:a$, d:c$
        regex.replace, "b*", "abbcé", "-" => -a-c-é-
        regex.matches, "(a", "" => !unclosed group
        regex.matches, "(a)\\1", "" => !backreferences are not supported
        regex.matches, "(\\w{100}){100}", "" => !too large
        "#,
    );
}

#[test]
fn a_long_text_is_searched_like_a_short_one() {
    let source = r#"ncallr r0, regex.replace, "(\\w+)@(é*)", r0, "$2$1""#;
    let mut vm = vm_for(&flint::compile(source).unwrap());
    vm.set_register(R0, "one two@éé, x@ ".repeat(20_000));
    vm.run().unwrap();
    assert!(vm.register(R0).as_str() == Some(&"one éétwo, x ".repeat(20_000)));
}

#[test]
fn times() {
    check(
        r#"
        time.format, -1 => 1969-12-31T23:59:59.999Z
        time.parse, r1 => -1
        time.parse, "2026-03-01" => 1772323200000
        time.parse, "2026-03-01t09:05:00.123456z" => 1772355900123
        time.parse, "2026-03-01 09:05:00" => 1772355900000
        time.parse, "2026-03-01T09:05:00-00:30" => 1772357700000
        time.parse, "9999-12-31T23:59:59Z" => 253402300799000
        time.format, r1 => 9999-12-31T23:59:59.000Z
        time.parse, "2026-03-01T09:05:00+25:00" => !not a time
        time.parse, "2026-02-30" => !not a time
        time.parse, "2026-03-01T09:05:00[Asia/Tokyo]" => !not a time
        time.format, 1782896400000, "%a %e %b %H:%M %Z %z %%", "Europe/Paris" => Wed  1 Jul 11:00 CEST +0200 %
        time.format, 0, "%c" => Thu Jan  1 00:00:00 1970
        time.format, 0, "%Y", "Mars/Olympus" => !unknown time zone
        time.format, 0, "%" => !invalid pattern
        time.format, 0x7FFFFFFFFFFFFFFF => !outside the years
        "#,
    );
}

#[test]
fn bytes() {
    check(
        r#"
        bytes.from_hex, "FB ff00" => fbff00
        json.array, r1 => !found bytes fbff00
        json.put, null, "a", "b", r1 => !argument 4
        bytes.to_str, r1 => !offset 0
        bytes.concat, r1, r1 => fbff00fbff00
        bytes.slice, r1, 99, 1 => ff00fbff00
        bytes.to_base64url, r1 => _wD7_wA
        bytes.from_base64, r1 => ff00fbff00
        bytes.at, r1, 5 => -1
        bytes.from_base64, "/wD7\r\n/wA=\n" => ff00fbff00
        bytes.at, r1, 0 => 255
        bytes.from_base64, "YQ==YQ==" => !not base64
        bytes.from_base64, "Y" => !not base64
        bytes.from_hex, "abc" => !pairs
        bytes.len, "text" => !must be bytes
        crypto.equals, "a", "ab" => 0
        crypto.random_bytes, -1 => !negative
        "#,
    );
}

#[test]
fn long_bytes_survive_each_encoding() {
    for (encode, decode) in [("base64", "base64"), ("base64url", "base64"), ("hex", "hex")] {
        let source =
            format!("ncallr r0, bytes.to_{encode}, r0\nncallr r0, bytes.from_{decode}, r0");
        let mut vm = vm_for(&flint::compile(&source).unwrap());
        for length in [0, 9215, 9216, 9217, 12_288, 40_001] {
            let bytes: Vec<u8> = (0..length).map(|at: u32| (at * at / 7) as u8).collect();
            vm.set_register(R0, bytes.clone());
            vm.run().unwrap();
            assert!(vm.register(R0).as_bytes() == Some(&bytes), "{encode} of {length}");
        }
    }
}

#[test]
fn arrays_in_an_arena() {
    check(
        r#"
        arena.open, 16 => null
        arena.array, "long", 3 => !out of memory
        arena.array, "long", 0x7FFFFFFFFFFFFFFF => !out of memory
        arena.array, "long", -1 => !cannot have -1 items
        arena.array, "long", 0 => 0
        arena.free, 0 => null
        arena.array, "short", 3 => 1
        arena.set, 1, 2, -2 => null
        arena.set, 1, 3, 0 => !index 3, in an array of 3
        arena.get, 1, "a" => !out of bounds
        arena.load, 1 => !is an array
        arena.get, 1, 2 => -2
        arena.to_hex => 00000000feff00000000000000000000
        "#,
    );
}

/// More of them than the interpreter has slots for, in one call and over many.
#[test]
fn a_program_may_have_any_number_of_literal_arguments() {
    let pushes: String =
        (0..300).map(|it| format!("ncallr r0, json.push, r0, \"item number {it}\"\n")).collect();
    let many: Vec<_> = (0..120).map(|it| it.to_string()).collect();
    let source = format!(
        "again: ncallr r0, json.array, {}\n{pushes}inc r1\ncmp r1, 50\njl again",
        many.join(", ")
    );
    let items = (0..300).map(|it| format!("\"item number {it}\""));
    let wanted = format!("[{}]", many.into_iter().chain(items).collect::<Vec<_>>().join(","));
    for jit in [Jit::Off, Jit::Always] {
        let mut vm = vm_for(&flint::compile(&source).unwrap());
        vm.set_jit(jit);
        vm.run().unwrap();
        assert_eq!(vm.register(R0).to_string(), wanted);
    }
}
