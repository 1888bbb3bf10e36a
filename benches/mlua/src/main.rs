//! The cost of a call from Rust into Flint, reset included, beside one into Lua 5.4.

use std::hint::black_box;
use std::time::Instant;

use flint::{Natives, Program, Register::R0, Vm};

const CALLS: i64 = 2_000_000;

/// The best of five rounds. Each call must return its argument plus one.
fn nanoseconds(mut call: impl FnMut(i64) -> i64) -> f64 {
    let mut round = || {
        let start = Instant::now();
        (0..CALLS).for_each(|number| assert_eq!(call(black_box(number)), number + 1));
        start.elapsed().as_secs_f64() * 1e9 / CALLS as f64
    };
    (0..5).map(|_| round()).fold(f64::INFINITY, f64::min)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let program = Program::new(&flint::compile("next: add r0, r0, 1\nret")?, &Natives::new());
    let address = program.label("next").ok_or("no label")?;
    let mut vm = Vm::new(&program);
    let mut into_flint = |entry: flint::Entry<'_>, number| {
        vm.reset();
        vm.set_register(R0, number);
        vm.call(entry).unwrap();
        vm.register(R0).as_int().unwrap()
    };

    let lua = mlua::Lua::new();
    lua.load("function next(n) return n + 1 end").exec()?;
    let globals = lua.globals();
    let look_up = || globals.get::<mlua::Function>("next").unwrap();
    let function = look_up();

    let rows = [
        (
            "by name",
            nanoseconds(|n| into_flint("next".into(), n)),
            nanoseconds(|n| look_up().call(n).unwrap()),
        ),
        (
            "looked up once",
            nanoseconds(|n| into_flint(address.into(), n)),
            nanoseconds(|n| function.call(n).unwrap()),
        ),
    ];
    for (how, flint, lua) in rows {
        println!("{how:16}{flint:7.1} ns  {:6.2} times as fast as mlua", lua / flint);
    }
    Ok(())
}
