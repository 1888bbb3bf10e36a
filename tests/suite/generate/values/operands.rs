//! The pieces whose natives take literals and locals, follow paths, or fail under `ntry`.

use super::super::Operand::{self, Int, Json, Local, Native, Reg as R, Text};
use super::super::{COUNTERS, Reg, SCRATCH, Writer};
use super::{INTS, ITEM, JSONS, KEY, NUMBERS, TEXTS, WORDS};

impl Writer {
    /// The registers as they are, or the literal that was just put in one of them.
    pub(super) fn with_literals(&mut self, registers: &[Reg]) -> Vec<Operand> {
        let is_wanted = self.one_in(3);
        let literal = |register: Reg| match self.code.last()? {
            last if last.mnemonic != "mov" || !is_wanted => None,
            last => match &last.operands[..] {
                [R(to), literal] if *to == register && literal.is_literal() => {
                    Some(literal.clone())
                }
                _ => None,
            },
        };
        registers.iter().map(|it| literal(*it).unwrap_or(R(*it))).collect()
    }

    /// One call, with some of its registers' values in locals.
    fn call_on(
        &mut self,
        mnemonic: &'static str,
        to: Reg,
        name: &'static str,
        arguments: &[Operand],
    ) {
        let mut operands = [&[R(to), Native(name)], arguments].concat();
        let mut moved = Vec::new();
        if self.one_in(3) {
            self.emit("enter", [Local(0), Local(1), Local(2)]);
            for slot in 0..3 {
                let R(register) = operands[self.below(operands.len())] else { continue };
                self.emit("mov", [Local(slot), R(register)]);
                // The local is then the value's only holder.
                if !COUNTERS.contains(&register) {
                    self.put(register, Int(0));
                }
                for operand in
                    operands.iter_mut().filter(|it| matches!(it, R(it) if *it == register))
                {
                    *operand = Local(slot);
                }
                moved.push((register, slot));
            }
            self.emit_call(mnemonic, operands);
            moved.into_iter().for_each(|(register, slot)| _ = self.put(register, Local(slot)));
            self.emit("leave", []);
        } else {
            self.emit_call(mnemonic, operands);
        }
    }

    pub(super) fn call_with_locals(&mut self, to: Reg, name: &'static str, arguments: &[Operand]) {
        self.call_on("ncallr", to, name, arguments);
    }

    fn path(&mut self) -> Vec<Operand> {
        let (int, length) = (self.some_int(), 1 + self.below(3));
        self.emit("and", [R(KEY), R(int), Int(1)]);
        let keys = [
            Text("a"),
            Text("a"),
            Text("b"),
            Text(WORDS[15]),
            Int(0),
            Int(1),
            R(KEY),
            R(TEXTS.start),
        ];
        (0..length).map(|_| keys[self.below(keys.len())].clone()).collect()
    }

    fn anything(&mut self) -> Operand {
        if self.one_in(3) { self.literal_or_json() } else { self.register(0..KEY) }
    }

    pub(super) fn follow_a_path(&mut self) {
        let (root, path) = (self.usually(JSONS), self.path());
        let on_path = |last: &[Operand]| [&[R(root)], &path[..], last].concat();
        let (role, step) = [(INTS, "xor"), (NUMBERS, "addf")][self.below(2)].clone();
        let (number, to) =
            (self.usually(role), if self.one_in(6) { self.usually(JSONS) } else { root });
        let (kind, value) = (self.below(4), self.anything());
        match kind {
            0 => self.call_on("ncallr", to, "json.append", &on_path(&[value])),
            1 => self.call_on("ncallr", to, "json.put", &on_path(&[value])),
            2 => {}
            _ => {
                // What is read back is used as a number at once, so machine code guesses its type.
                self.call_on("ncallr", root, "json.put", &on_path(&[R(number)]));
                self.call_on("ncallr", ITEM, "json.at", &on_path(&[]));
                let skip = (step == "addf").then(|| self.emit("jz", [R(ITEM)]));
                self.call_on("ncallr", ITEM, "json.at", &on_path(&[]));
                self.emit(step, [R(ITEM), R(ITEM), R(ITEM)]);
                skip.into_iter().for_each(|jump| self.land(jump));
            }
        }
        let keys = self.below(path.len() + 1);
        self.call_on("ncallr", ITEM, "json.at", &on_path(&[])[..=keys]);
        self.show(ITEM);
        self.show(root);
        self.prune(to);
    }

    pub(super) fn make_a_container(&mut self) {
        let (to, count) = (self.usually(JSONS), self.pick(&[1, 2, 3, 5, 9]));
        let (name, has_keys) = self.pick(&[("json.array", false), ("json.object", true)]);
        let mut contents = Vec::new();
        for _ in 0..count {
            contents.extend(has_keys.then(|| Text(self.pick(&WORDS))));
            contents.push(self.anything());
        }
        self.call_on("ncallr", to, name, &contents);
        self.show(to);
        self.prune(to);
    }

    /// Bytes go wherever a value can, except into JSON.
    pub(super) fn use_bytes(&mut self) {
        let (text, array) = (self.register(TEXTS), self.container(true));
        self.call_on("ncallr", ITEM, "bytes.from_str", &[text]);
        self.call_on("ncallr", KEY, "bytes.concat", &[R(ITEM), R(ITEM)]);
        let cell = self.below(super::HOMES);
        let cell = self.cell(cell);
        self.emit("store", [cell, R(KEY)]);
        self.call_on("ntry", ITEM, "json.push", &[R(array), R(ITEM)]);
        let skip = self.emit("jz", [R(KEY)]);
        self.emit("ncall", [Native("debug.print"), R(KEY), R(ITEM)]);
        self.land(skip);
    }

    pub(super) fn try_anything(&mut self) {
        let (name, count) = self.pick(&[
            ("json.to_int", 1),
            ("json.len", 1),
            ("json.parse", 1),
            ("json.at", 3),
            ("json.get", 2),
            ("string.len", 1),
            ("math.abs", 1),
            ("debug.print", 2),
        ]);
        let arguments: Vec<_> = (0..count).map(|_| self.anything()).collect();
        self.call_on("ntry", ITEM, name, &arguments);
        self.show(ITEM);
    }

    pub(super) fn use_an_array(&mut self) {
        let (int, number) = (self.some_int(), self.usually(NUMBERS));
        let scalar = self.pick(&["byte", "short", "int", "long", "decimal"]);
        self.call_on("ncallr", SCRATCH, "arena.array", &[Text(scalar), Int(4)]);
        match scalar {
            "decimal" => _ = self.call(ITEM, "math.to_float", &[number]),
            _ => _ = self.emit("and", [R(ITEM), R(int), Int(255)]),
        }
        self.emit("and", [R(KEY), R(int), Int(3)]);
        self.emit("ncall", [Native("arena.set"), R(SCRATCH), R(KEY), R(ITEM)]);
        for index in [Int(0), Int(3), R(KEY)] {
            self.call_on("ncallr", ITEM, "arena.get", &[R(SCRATCH), index]);
            self.show(ITEM);
        }
        self.call_on("ntry", ITEM, "arena.get", &[R(SCRATCH), Int(4)]);
        self.emit("ncall", [Native("arena.free"), R(SCRATCH)]);
        self.emit("mov", [R(KEY), Json("null")]);
    }
}
