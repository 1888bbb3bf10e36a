//! Random programs that share and update strings and JSON.
//!
//! Their structures are those of the parent module. A program checks a value's kind before a call
//! that needs it, and cuts back what grows large, so that most runs last.

mod operands;

use std::ops::Range;

use proptest::collection::vec;
use proptest::prelude::*;

use super::Operand::{self, Cell, Code, Float, Int, Local, Native, Reg as R, Text};
use super::{COUNTERS, Case, EDGES, Reg, SCRATCH, Style, Writer};

const INTS: Range<Reg> = 0..2;
const NUMBERS: Range<Reg> = 2..4;
const TEXTS: Range<Reg> = 4..6;
/// The first is usually an object, and the second an array.
const JSONS: Range<Reg> = 6..9;
/// These two hold anything, and only for a few instructions. `SCRATCH` stays an int.
const KEY: Reg = 9;
const ITEM: Reg = 10;

/// The cells below this one hold anything. From it on, each register below `KEY` has a cell.
const HOMES: usize = 8;
/// The cells from this one on hold the slots of the records.
const SLOTS: usize = 20;

pub const ARENA_BYTES: i64 = 512;
pub const RECORDS: [&str; 2] = [
    "b:byte, s:short, i:int, l:long, f:float, d:decimal, t:bool, c:char",
    "c:char, t:bool, d:decimal, f:float, l:long, i:int, s:short, b:byte",
];

/// Many are 14 to 17 bytes long and differ only at their ends, where a short form may stop looking.
const WORDS: [&str; 24] = [
    "",
    "a",
    "b",
    "a\0",
    ",",
    "é",
    "😀",
    "id",
    "7",
    "k3",
    "a,b,,é",
    "\"\\\n\u{1}",
    "abcdefghijklmn",
    "abcdefghijklmno",
    "abcdefghijklmnp",
    "abcdefghijklmnop",
    "abcdefghijklmnoq",
    "abcdefghijklmnopq",
    "abcdefghijklmné",
    "ключключ",
    "ключклюx",
    "日本語日本",
    "😀😀😀😀",
    "a longer text, in ASCII alone, with commas",
];
/// With a number after it, the last two give keys on both sides of 15 bytes.
const PREFIXES: [&str; 4] = ["", "k", "abcdefghijklmn", "ключклю"];
const DOCUMENTS: [&str; 8] = [
    "{}",
    " [ ] ",
    r#""a string of some length, é""#,
    r#"[1, -0, 2.5, 1e300, 9223372036854775808, "é", null, true, [], {}]"#,
    r#"{"b": {"a": [1, {"id": 2}]}, "a": "abcdefghijklmnop", "id": 1, "id": 2.0, "é": false}"#,
    r#"[{"id":1,"a":"x"}, {"id":2,"a":"y"}, {"a":"z","id":3}, {"id":4}, {"id":5,"a":6,"b":7}]"#,
    r#"{"0":0,"1":1,"2":2,"3":3,"4":4,"5":5,"6":6,"7":7,"8":8,"9":9,"a":[],"b":{},"c":"","d":1,"e":2,"f":3}"#,
    r#"{"k9":9,"k8":8,"k7":7,"k6":6,"k5":5,"k4":4,"k3":3,"k2":2,"k1":1,"k0":0,"a":"é","b":[1],"c":0,"d":0,"e":0,"f":0,"id":true}"#,
];

static VALUES: Style =
    Style { ints: INTS, numbers: NUMBERS, slip_odds: 3000, simple: Writer::work_on_values };

/// Each number becomes one piece of code, so a failing case shrinks by losing pieces.
/// Each series has other programs, so that tests can share the work.
pub fn cases(series: u64) -> impl Strategy<Value = Case> {
    (vec(any::<u64>().no_shrink(), 1..4), 2000..12_000u64).prop_map(move |(pieces, budget)| {
        let mut writer = Writer::new(&VALUES, pieces[0] ^ series);
        let data = (0..4).map(|_| writer.literal()).collect();
        writer.prelude();
        for piece in pieces {
            writer.state = piece ^ series;
            // Only what is repeated becomes machine code, and meets its own results.
            writer.repeat(COUNTERS.start, &[4, 12, 30], |writer| {
                writer.simple();
                writer.structure(2);
            });
        }
        if writer.one_in(2) {
            writer.turn_sour();
        }
        Case { data, code: writer.code, budget }
    })
}

/// The means that all the pieces below use.
impl Writer {
    fn prelude(&mut self) {
        for register in 0..KEY {
            self.refill(register);
            let home = self.cell(HOMES + register);
            self.emit("store", [home, R(register)]);
        }
        self.put(KEY, Int(ARENA_BYTES));
        self.emit("ncall", [Native("arena.open"), R(KEY)]);
        (0..RECORDS.len()).for_each(|record| self.new_record(record));
    }

    fn put(&mut self, register: Reg, value: Operand) -> Reg {
        self.emit("mov", [R(register), value]);
        register
    }

    fn put_one_of(&mut self, register: Reg, texts: &[&'static str]) -> Reg {
        let text = self.pick(texts);
        self.put(register, Text(text))
    }

    fn cell(&mut self, address: usize) -> Operand {
        Cell(self.put(SCRATCH, Int(address as i64)))
    }

    /// Gives a register a new value that suits its role.
    fn refill(&mut self, register: Reg) {
        if JSONS.contains(&register) {
            if self.one_in(2) {
                self.put_one_of(register, &DOCUMENTS);
                self.call(register, "json.parse", &[register]);
            } else {
                let is_array = register == JSONS.start + 1;
                self.call(register, if is_array { "json.array" } else { "json.object" }, &[]);
            }
        } else if TEXTS.contains(&register) {
            self.put_one_of(register, &WORDS);
        } else {
            let value = if NUMBERS.contains(&register) { self.float() } else { self.small_int() };
            self.put(register, value);
        }
    }

    fn small_int(&mut self) -> Operand {
        Int(self.below(40) as i64 - 9)
    }

    /// A register with an int to read. A loop's counter gives another in each round.
    fn some_int(&mut self) -> Reg {
        let role = if self.one_in(2) { INTS } else { COUNTERS.start..COUNTERS.start + 1 };
        self.usually(role)
    }

    fn container(&mut self, is_array: bool) -> Reg {
        let usual = JSONS.start + usize::from(is_array);
        if self.one_in(4) { self.usually(JSONS) } else { usual }
    }

    fn key(&mut self) -> Reg {
        match self.below(8) {
            0 => self.usually(TEXTS),
            1 | 2 => {
                let (int, prefix) = (self.some_int(), self.pick(&PREFIXES));
                self.emit("and", [R(KEY), R(int), Int(31)]);
                self.numbered_key(prefix, KEY)
            }
            3 | 4 => self.put_one_of(KEY, &["a", "b", "id"]),
            _ => self.put_one_of(KEY, &WORDS),
        }
    }

    fn numbered_key(&mut self, prefix: &'static str, number: Reg) -> Reg {
        self.call(ITEM, "string.from_int", &[number]);
        self.put(KEY, Text(prefix));
        self.call(KEY, "string.concat", &[KEY, ITEM])
    }

    fn index(&mut self) -> Reg {
        let (int, most) = (self.some_int(), self.pick(&[0, 1, 3, 7, 31]));
        match self.below(3) {
            0 => self.emit("mov", [R(KEY), Int(most)]),
            _ => self.emit("and", [R(KEY), R(int), Int(most)]),
        };
        KEY
    }

    /// A container, and a key or an index for it.
    fn place(&mut self) -> [Reg; 2] {
        let is_array = self.one_in(3);
        [self.container(is_array), if is_array { self.index() } else { self.key() }]
    }

    fn call(&mut self, to: Reg, name: &'static str, arguments: &[Reg]) -> Reg {
        let arguments = self.with_literals(arguments);
        if self.one_in(4) {
            self.call_with_locals(to, name, &arguments);
        } else {
            self.emit("ncallr", [vec![R(to), Native(name)], arguments].concat());
        }
        to
    }

    /// A call whose result ends in a register of this role, at times by way of an argument's.
    fn apply(&mut self, role: Range<Reg>, name: &'static str, arguments: &[Reg]) -> Reg {
        let home = self.usually(role.clone());
        let over = (!arguments.is_empty() && self.one_in(3)).then(|| self.pick(arguments));
        match over.filter(|it| !COUNTERS.contains(it)) {
            Some(over) if role.contains(&over) => return self.call(over, name, arguments),
            Some(over) => {
                self.call(over, name, arguments);
                self.put(home, R(over));
                self.refill(over);
            }
            None => _ = self.call(home, name, arguments),
        }
        home
    }

    /// A call that usually writes to its first argument's register, and so may work in place.
    fn update(&mut self, role: Range<Reg>, name: &'static str, arguments: &[Reg]) -> Reg {
        match self.below(16) {
            0 => {
                let operands = [Native(name)].into_iter().chain(arguments.iter().map(|it| R(*it)));
                self.emit("ncall", operands.collect::<Vec<_>>());
                arguments[0]
            }
            1..=6 => self.apply(role, name, arguments),
            _ => self.call(arguments[0], name, arguments),
        }
    }

    /// Only the end of a run is compared, so a result must leave a trace before it is overwritten.
    /// Some leave none, since a call between two others may hide a fault in how they are joined.
    fn show(&mut self, register: Reg) {
        if !self.one_in(3) {
            self.emit("ncall", [Native("debug.print"), R(register)]);
        }
    }

    fn repeat(&mut self, counter: Reg, rounds: &[i64], body: impl FnOnce(&mut Writer)) {
        let rounds = self.pick(rounds);
        self.put(counter, Int(0));
        let top = self.code.len();
        body(self);
        self.emit("inc", [R(counter)]);
        self.emit("cmp", [R(counter), Int(rounds)]);
        self.emit("jl", [Code(top)]);
    }

    /// Runs the body if `SCRATCH` is above the bound.
    fn if_above(&mut self, bound: i64, body: impl FnOnce(&mut Writer)) {
        self.emit("cmp", [R(SCRATCH), Int(bound)]);
        let skip = self.emit("jle", []);
        body(self);
        self.land(skip);
    }

    /// It overwrites `ITEM`, which may be the register to test.
    fn if_kind(&mut self, json: Reg, kind: &'static str, body: impl FnOnce(&mut Writer)) {
        self.call(ITEM, "json.type", &[json]);
        self.put(SCRATCH, Text(kind));
        self.call(SCRATCH, "string.equals", &[ITEM, SCRATCH]);
        self.if_above(0, body);
    }

    /// Cuts back a value that may double in each round of a loop.
    fn prune(&mut self, register: Reg) {
        self.call(ITEM, "string.from", &[register]);
        self.call(SCRATCH, "string.len", &[ITEM]);
        self.put(ITEM, Int(0));
        let most = self.pick(&[60, 400, 900]);
        self.if_above(most, |writer| writer.refill(register));
    }
}

/// The pieces.
impl Writer {
    fn work_on_values(&mut self) {
        match self.below(40) {
            0..=4 => (0..2).for_each(|_| self.change_json()),
            5..=7 => self.read_json(),
            8..=9 => self.get_and_convert(),
            10 => self.make_json(),
            11..=12 => self.grow_or_shrink(),
            13..=14 => self.update_a_child(),
            15..=16 => self.append(),
            17..=19 => (0..2).for_each(|_| self.read_text()),
            20 => self.walk_a_long_text(),
            21..=25 => self.share(),
            26..=27 => (0..3).for_each(|_| self.compute()),
            28 => self.load_anything(),
            29 => self.leaf_function(),
            30..=31 => self.use_a_record(),
            32..=35 => self.follow_a_path(),
            36 => self.make_a_container(),
            37 => self.use_bytes(),
            38 => self.try_anything(),
            _ => self.use_an_array(),
        }
    }

    fn change_json(&mut self) {
        let (item, kind) = (self.usually(0..ITEM), self.below(8));
        let changed = match kind {
            0..=2 => {
                let [json, key] = self.place();
                let item = self.pick(&[item, item, item, item, json, key]);
                self.update(JSONS, "json.set", &[json, key, item])
            }
            3 | 4 => {
                let array = self.container(true);
                self.update(JSONS, "json.push", &[array, item])
            }
            5 | 6 => {
                let arguments = [self.container(false), self.key()];
                self.update(JSONS, "json.delete", &arguments)
            }
            _ => {
                let arguments = [self.container(false), self.usually(JSONS)];
                self.update(JSONS, "json.merge", &arguments)
            }
        };
        self.show(changed);
        if kind <= 2 || item >= TEXTS.start {
            self.prune(changed);
        }
    }

    fn read_json(&mut self) {
        let json = self.usually(JSONS);
        match self.below(9) {
            0 | 1 => {
                let place = self.place();
                let child = self.apply(JSONS.end - 1..JSONS.end, "json.get", &place);
                self.show(child);
            }
            2 | 3 => {
                let arguments = [self.container(false), self.key()];
                self.apply_and_show(INTS, "json.has", &arguments);
            }
            4 | 5 => {
                let kind = self.pick(&["object", "object", "array", "array", "string"]);
                self.if_kind(json, kind, |it| it.apply_and_show(INTS, "json.len", &[json]));
            }
            6 => self.if_kind(json, "object", |it| it.apply_and_show(JSONS, "json.keys", &[json])),
            7 => self.apply_and_show(TEXTS, "json.type", &[json]),
            _ => {
                let text = self.apply(TEXTS, "json.stringify", &[json]);
                self.apply_and_show(JSONS, "json.parse", &[text]);
            }
        }
    }

    fn apply_and_show(&mut self, role: Range<Reg>, name: &'static str, arguments: &[Reg]) {
        let result = self.apply(role, name, arguments);
        self.show(result);
    }

    fn get_and_convert(&mut self) {
        let [json, key] = self.place();
        let (conversion, role, kind) = [
            ("json.to_int", INTS, None),
            ("json.to_float", NUMBERS, Some("number")),
            ("json.to_str", TEXTS, Some("string")),
            ("json.to_bool", INTS, Some("bool")),
        ][self.below(4)]
        .clone();
        let mut item = self.usually(role.clone());
        let read = |writer: &mut Writer| {
            // An engine that runs the two calls as one must still fill this register.
            let between = writer.pick(&[ITEM, ITEM, KEY, json, JSONS.end - 1]);
            writer.call(between, "json.get", &[json, key]);
            writer.apply_and_show(role, conversion, &[between]);
            writer.show(between);
        };
        if let Some(kind) = kind.filter(|_| self.one_in(3)) {
            self.call(ITEM, "json.get", &[json, key]);
            return self.if_kind(ITEM, kind, read);
        }
        match kind {
            Some("bool") => item = self.call(ITEM, "json.bool", &[item]),
            // JSON has no NaN and no infinity.
            Some("number") => item = self.clamped(item),
            _ => {}
        }
        self.call(json, "json.set", &[json, key, item]);
        read(self);
    }

    fn make_json(&mut self) {
        let (int, text, json) = (self.some_int(), self.usually(TEXTS), self.usually(JSONS));
        let constant = self.pick(&["json.null", "json.array", "json.object"]);
        let from_int = self.pick(&["json.bool", "json.from_int"]);
        self.apply_and_show(JSONS.end - 1..JSONS.end, constant, &[]);
        self.put(KEY, R(int));
        self.apply_and_show(JSONS.end - 1..JSONS.end, from_int, &[KEY]);
        self.apply_and_show(JSONS, "json.from_str", &[text]);
        self.refill(json);
    }

    /// Adds a run of keys, deletes one, or both. Keys come in an order other than their own.
    fn grow_or_shrink(&mut self) {
        let (object, prefix) = (self.container(false), self.pick(&PREFIXES));
        let passes =
            self.pick(&[&["json.set"][..], &["json.delete"], &["json.set", "json.delete"]]);
        for name in passes {
            let stride = self.pick(&[1, 7, 22]);
            self.repeat(SCRATCH, &[8, 15, 16, 17, 18, 23], |writer| {
                writer.emit("mul", [R(KEY), R(SCRATCH), Int(stride)]);
                writer.emit("mod", [R(KEY), R(KEY), Int(23)]);
                writer.numbered_key(prefix, KEY);
                let look = writer.pick(&["json.get", "json.has"]);
                writer.call(ITEM, look, &[object, KEY]);
                writer.show(ITEM);
                let count = if *name == "json.set" { 3 } else { 2 };
                writer.call(object, name, &[object, KEY, SCRATCH][..count]);
            });
            self.show(object);
        }
    }

    /// Takes a child out, changes it and puts it back. Unless its place is cleared, it is shared.
    fn update_a_child(&mut self) {
        let [parent, key] = self.place();
        self.call(ITEM, "json.get", &[parent, key]);
        if !self.one_in(3) {
            self.call(parent, "json.set", &[parent, key, SCRATCH]);
        }
        let (int, text) = (self.some_int(), self.usually(TEXTS));
        match self.below(3) {
            0 => self.call(ITEM, "json.push", &[ITEM, int]),
            1 => self.call(ITEM, "json.set", &[ITEM, text, int]),
            _ => self.call(ITEM, "json.set", &[ITEM, key, int]),
        };
        self.show(parent);
        self.call(parent, "json.set", &[parent, key, ITEM]);
        if self.one_in(2) {
            self.call(ITEM, "json.push", &[ITEM, int]);
        }
    }

    fn append(&mut self) {
        let text = self.usually(TEXTS);
        let tail = if self.one_in(3) { self.usually(TEXTS) } else { self.put_one_of(KEY, &WORDS) };
        let longer = self.update(TEXTS, "string.concat", &[text, tail]);
        self.show(longer);
        if tail != KEY || self.one_in(2) {
            self.prune(longer);
        }
    }

    fn read_text(&mut self) {
        let (text, int) = (self.usually(TEXTS), self.some_int());
        let other = if self.one_in(2) { self.usually(TEXTS) } else { self.put_one_of(KEY, &WORDS) };
        match self.below(9) {
            0 => self.apply_and_show(INTS, "string.len", &[text]),
            1 | 2 => self.apply_and_show(INTS, "string.equals", &[text, other]),
            3 => self.apply_and_show(INTS, "string.find", &[text, other]),
            4 => self.apply_and_show(TEXTS, "string.from_int", &[int]),
            5 | 6 => {
                let end = if self.one_in(2) { self.int() } else { Int(self.pick(&[15, 16, 99])) };
                let bounds = [int, self.put(ITEM, end)];
                let [from, to] = self.pick(&[[0, 1], [0, 1], [1, 0], [0, 0]]).map(|at| bounds[at]);
                self.apply_and_show(TEXTS, "string.slice", &[text, from, to]);
            }
            _ => {
                let parts = self.apply(JSONS, "string.split", &[text, other]);
                self.show(parts);
                let separator = self.put_one_of(KEY, &["", ",", "é"]);
                let joined = self.apply(TEXTS, "string.join", &[parts, separator]);
                self.show(joined);
                self.prune(joined);
            }
        }
    }

    /// Slices forwards, backwards or in leaps, from a text that may grow between the slices.
    fn walk_a_long_text(&mut self) {
        let text = self.put_one_of(TEXTS.start, &WORDS[1..]);
        self.repeat(SCRATCH, &[1, 3, 5, 6], |it| _ = it.call(text, "string.concat", &[text, text]));
        let (stride, width) = (self.pick(&[1, -1, 7, -13, 64, 97]), self.pick(&[1, 1, 5, 16]));
        self.repeat(SCRATCH, &[5, 20], |writer| {
            writer.call(ITEM, "string.len", &[text]);
            writer.emit("mul", [R(KEY), R(SCRATCH), Int(stride)]);
            writer.emit("mod", [R(KEY), R(KEY), R(ITEM)]);
            if stride < 0 {
                writer.emit("add", [R(KEY), R(KEY), R(ITEM)]);
            }
            writer.emit("add", [R(ITEM), R(KEY), Int(width)]);
            writer.call(ITEM, "string.slice", &[text, KEY, ITEM]);
            writer.emit("ncall", [Native("debug.print"), R(ITEM)]);
            if !writer.one_in(3) {
                let tail = if writer.one_in(3) { ITEM } else { writer.put_one_of(KEY, &WORDS) };
                writer.call(text, "string.concat", &[text, tail]);
            }
        });
        if self.one_in(2) {
            self.prune(text);
        }
    }

    /// Puts a copy of a value somewhere, changes the value, and looks at the copy.
    fn share(&mut self) {
        let role = if self.one_in(3) { TEXTS } else { JSONS };
        let (value, other) = (self.usually(role.clone()), self.usually(role));
        let change = |writer: &mut Writer| {
            writer.touch(value);
            if writer.one_in(3) {
                writer.simple();
            }
        };
        match self.below(7) {
            0 => {
                self.put(other, R(value));
                change(self);
            }
            1 => {
                self.call(other, "host.echo", &[value]);
                change(self);
            }
            2 => {
                self.emit("push", [R(value)]);
                self.emit("dup", []);
                self.emit("pop", [R(value)]);
                change(self);
                self.emit("pop", [R(other)]);
            }
            3 => {
                self.enter();
                self.emit("mov", [Local(0), R(value)]);
                change(self);
                self.put(other, Local(0));
                self.emit("leave", []);
            }
            4 => {
                let home = self.cell(HOMES + value);
                self.emit("store", [home, R(value)]);
                change(self);
                let home = self.cell(HOMES + value);
                self.emit("load", [R(other), home]);
            }
            5 => {
                let array = self.container(true);
                self.call(array, "json.push", &[array, value]);
                change(self);
                self.show(array);
                self.prune(array);
            }
            _ => {
                // With its cell cleared, the value may have one holder again.
                let home = self.cell(HOMES + value);
                self.emit("load", [R(value), home.clone()]);
                self.emit("store", [home, R(SCRATCH)]);
                self.touch(value);
                let home = self.cell(HOMES + value);
                self.emit("store", [home, R(value)]);
            }
        }
        self.emit("ncall", [Native("debug.print"), R(value), R(other)]);
    }

    /// One small update in place.
    fn touch(&mut self, value: Reg) {
        let (key, int) = (self.put_one_of(KEY, &WORDS[..10]), self.some_int());
        match self.below(5) {
            _ if TEXTS.contains(&value) => self.call(value, "string.concat", &[value, key]),
            _ if value == JSONS.start + 1 => self.call(value, "json.push", &[value, int]),
            0 | 1 => self.call(value, "json.delete", &[value, key]),
            2 => self.call(value, "json.merge", &[value, JSONS.start]),
            _ => self.call(value, "json.set", &[value, key, int]),
        };
    }

    /// The number, held to a range that every conversion accepts.
    fn clamped(&mut self, number: Reg) -> Reg {
        self.put(ITEM, Float(1e15));
        self.call(ITEM, "math.min", &[number, ITEM]);
        self.put(SCRATCH, Float(-1e15));
        self.call(ITEM, "math.max", &[ITEM, SCRATCH]);
        self.put(SCRATCH, Int(0));
        ITEM
    }

    fn compute(&mut self) {
        let [a, b] = [(); 2].map(|()| self.usually(0..NUMBERS.end));
        let (int, to) = (self.some_int(), self.usually(INTS));
        match self.below(10) {
            0..=2 => {
                let name = self.pick(&["math.sqrt", "math.abs", "math.to_float"]);
                self.apply_and_show(NUMBERS, name, &[a]);
            }
            3 | 4 => {
                let name = self.pick(&["math.min", "math.max"]);
                self.apply_and_show(NUMBERS, name, &[a, b]);
            }
            5 | 6 => {
                let name = self.pick(&["math.floor", "math.to_int"]);
                let number = if INTS.contains(&a) || self.one_in(8) { a } else { self.clamped(a) };
                self.apply_and_show(INTS, name, &[number]);
            }
            7 => {
                let (step, number) = (self.pick(&["addf", "subf", "mulf"]), self.usually(NUMBERS));
                self.emit(step, [R(number), R(a), R(b)]);
            }
            _ => {
                // A compiler turns division by a constant into multiplication and shifts.
                let divisor = self.pick(&[1, -1, 2, -2, 3, 7, -7, 64, 1000, 1 << 32, i64::MIN]);
                let spread = self.pick(&[0, -1, -1000, i64::MAX, i64::MIN + 64, 0x1234_5678_9ABC]);
                let name = self.pick(&["div", "mod"]);
                self.put(KEY, Int(divisor));
                self.emit("xor", [R(ITEM), R(int), Int(spread)]);
                self.emit(name, [R(ITEM), R(ITEM), R(KEY)]);
                self.emit("mod", [R(to), R(ITEM), Int(1009)]);
                self.show(ITEM);
            }
        }
    }

    /// One `load` that meets another type from round to round.
    fn load_anything(&mut self) {
        let (int, any) = (self.some_int(), self.usually(0..KEY));
        self.emit("and", [R(SCRATCH), R(int), Int(HOMES as i64 - 1)]);
        self.emit("load", [R(ITEM), Cell(SCRATCH)]);
        self.emit("store", [Cell(SCRATCH), R(any)]);
        self.emit("typeof", [R(KEY), R(ITEM)]);
        self.emit("ncall", [Native("debug.print"), R(KEY), R(ITEM)]);
    }

    /// A function that is small enough to be inlined, called from two places.
    fn leaf_function(&mut self) {
        let (skip, value) = (self.emit("jmp", []), self.usually(TEXTS.start..JSONS.end));
        if self.one_in(2) {
            self.touch(value)
        } else {
            self.compute()
        }
        self.emit("ret", []);
        self.land(skip);
        self.emit("call", [Code(skip + 1)]);
        let changed = self.usually(0..KEY);
        self.refill(changed);
        self.emit("call", [Code(skip + 1)]);
    }

    fn new_record(&mut self, record: usize) {
        self.put(KEY, Text(RECORDS[record]));
        self.call(KEY, "arena.record", &[KEY]);
        let cell = self.cell(SLOTS + record);
        self.emit("store", [cell, R(KEY)]);
    }

    fn use_a_record(&mut self) {
        let (record, int) = (self.below(RECORDS.len()), self.some_int());
        let position = self.below(8);
        let (name, scalar) = RECORDS[record].split(", ").nth(position).unwrap().split_at(1);
        let number = self.usually(NUMBERS);
        match scalar {
            ":byte" => _ = self.emit("and", [R(ITEM), R(int), Int(255)]),
            ":short" => _ = self.emit("or", [R(ITEM), R(int), Int(-0x8000)]),
            ":int" => _ = self.emit("or", [R(ITEM), R(int), Int(-0x8000_0000)]),
            ":long" => _ = self.emit("xor", [R(ITEM), R(int), Int(i64::MIN)]),
            ":float" => _ = self.clamped(number),
            ":decimal" => _ = self.call(ITEM, "math.to_float", &[number]),
            ":bool" => _ = self.call(ITEM, "json.bool", &[int]),
            _ => _ = self.put_one_of(ITEM, &["a", "é", "😀"]),
        }
        let cell = self.cell(SLOTS + record);
        self.emit("load", [R(SCRATCH), cell]);
        let field = if self.one_in(2) { Text(name) } else { Int(position as i64) };
        self.put(KEY, field);
        self.emit("ncall", [Native("arena.set"), R(SCRATCH), R(KEY), R(ITEM)]);
        if self.one_in(2) {
            self.emit("and", [R(KEY), R(int), Int(7)]);
        }
        self.apply_and_show(ITEM..ITEM + 1, "arena.get", &[SCRATCH, KEY]);
        if self.one_in(6) {
            let cell = self.cell(SLOTS + record);
            self.emit("load", [R(SCRATCH), cell]);
            self.emit("ncall", [Native("arena.free"), R(SCRATCH)]);
            self.new_record(record);
        }
    }

    /// A loop in which a native's argument is replaced after some rounds, usually by a wrong one.
    fn turn_sour(&mut self) {
        let start = self.code.len();
        self.repeat(COUNTERS.start, &[9], Writer::simple);
        let calls = (start..self.code.len()).filter(|at| match &self.code[*at].operands[..] {
            [Native(name), _, ..] | [_, Native(name), _, ..] => *name != "debug.print",
            _ => false,
        });
        let calls: Vec<_> = calls.collect();
        if calls.is_empty() {
            return;
        }
        // The call moves behind the loop, where there is room for the test before it.
        let (at, end) = (self.pick(&calls), self.emit("jmp", []));
        let call = self.code[at].clone();
        (self.code[at].mnemonic, self.code[at].operands) = ("jmp", vec![Code(end + 1)]);
        let arguments = call.operands[1 + usize::from(call.mnemonic != "ncall")..].iter();
        let places: Vec<_> = arguments.filter(|it| !it.is_literal()).chain([&R(KEY)]).collect();
        let victim = places[self.below(1.max(places.len() - 1))];
        let wrong = match self.below(4) {
            0 => Int(self.pick(&EDGES)),
            1 => self.literal(),
            _ => R(self.below(KEY)),
        };
        self.emit("cmp", [R(COUNTERS.start), Int(5)]);
        let spare = self.emit("jl", []);
        self.emit("mov", [victim.clone(), wrong]);
        self.land(spare);
        self.emit(call.mnemonic, call.operands);
        self.emit("jmp", [Code(at + 1)]);
        self.land(end);
    }
}
