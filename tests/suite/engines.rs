//! Machine code against the interpreter.

use std::cell::Cell;
use std::thread;
use std::time::Duration;

use flint::Register::{R0, R1};
use flint::{Fault, Jit, Limits, Natives, Program, Vm};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::generate::cases;
use crate::model;
use crate::outcome::{Outcome, vm_for};
use crate::support::for_all;

const COUNT: &str = "again: add r0, r0, 1\ncmp r0, r1\njl again";

fn vm(source: &str, jit: Jit) -> Vm {
    let mut vm = vm_for(&flint::compile(source).unwrap());
    vm.set_limits(Limits::default().with_budget(None));
    vm.set_jit(jit);
    vm
}

#[test]
fn both_engines_end_generated_programs_alike() {
    let (all, compiled) = (Cell::new(0), Cell::new(0));
    for_all(400, (cases(), vec(1..400u64, 1..5)), |(case, sizes)| {
        let Some((_, steps)) = model::run(&case) else {
            return Err(TestCaseError::reject("its values grow too large"));
        };
        let source = case.to_string();
        let mut machine_code = vm(&source, Jit::Always);
        let expected = Outcome::of_run(&mut vm(&source, Jit::Off), case.budget);
        prop_assert_eq!(&Outcome::of_run(&mut machine_code, case.budget), &expected);
        all.set(all.get() + steps);
        compiled.set(compiled.get() + machine_code.compiled_instructions());

        machine_code.reset();
        prop_assert_eq!(&Outcome::of_pieces(&mut machine_code, case.budget, &sizes), &expected);
        // Again without a reset, so that registers do not hold what the code was compiled for.
        let mut interpreter = vm(&source, Jit::Off);
        Outcome::of_run(&mut interpreter, case.budget);
        let [found, expected] =
            [machine_code, interpreter].map(|mut vm| Outcome::of_run(&mut vm, 300));
        prop_assert_eq!(found, expected);
        Ok(())
    });
    assert!(compiled.get() * 4 >= all.get() * 3, "{compiled:?} of {all:?} ran as machine code");
}

#[test]
fn a_hot_loop_is_entered_in_the_middle_and_a_short_one_is_left_alone() {
    for (jit, rounds, is_compiled) in
        [(Jit::Auto, 10_000, false), (Jit::Auto, 3_000_000, true), (Jit::Off, 3_000_000, false)]
    {
        let mut vm = vm(COUNT, jit);
        vm.set_register(R1, rounds);
        vm.run().unwrap();
        assert_eq!(vm.register(R0).as_int(), Some(rounds));
        let (compiled, all) = (vm.compiled_instructions() as i64, 3 * rounds);
        assert!(if is_compiled { (all / 2..all).contains(&compiled) } else { compiled == 0 });
    }
}

#[test]
fn a_small_function_with_many_callers_is_compiled_with_them_wherever_it_is_found_hot() {
    for callers in 50..56 {
        let calls = "call empty\n".repeat(callers);
        let mut vm = vm(&format!("again:\n{calls}jmp again\nempty: ret"), Jit::Auto);
        vm.run_with_instruction_limit(4_000_000).unwrap_err();
        assert!(vm.compiled_instructions() > 2_000_000, "{callers} callers");
    }
}

#[test]
fn a_hot_loop_stops_at_its_exact_budget() {
    for budget in 5_000_000..5_000_003 {
        let mut vm = vm(COUNT, Jit::Auto);
        vm.set_register(R1, i64::MAX);
        let error = vm.run_with_instruction_limit(budget).unwrap_err();
        assert_eq!(u64::from(error.address().unwrap().0), budget % 3);
        assert_eq!(vm.register(R0).as_int(), Some(budget.div_ceil(3) as i64));
        assert!(vm.compiled_instructions() > 0);
    }
}

#[test]
fn many_short_calls_make_code_that_other_threads_use() {
    let image = flint::compile(&format!("count: mov r0, 0\nmov r1, 100\n{COUNT}\nret")).unwrap();
    let program = Program::new(&image, &Natives::new());
    let mut first = Vm::new(&program);
    (0..10_000).for_each(|_| first.call("count").unwrap());
    assert!(first.compiled_instructions() > 0);
    let second = thread::spawn(move || {
        let mut vm = Vm::new(&program);
        (0..100).for_each(|_| vm.call("count").unwrap());
        vm.compiled_instructions()
    });
    assert!(second.join().unwrap() > 0);
}

#[test]
fn code_that_keeps_bailing_out_is_given_up() {
    // A return past the site of its call is never among the known ones.
    let source = "again: call skip\nhlt\nadd r0, r0, 1\ncmp r0, 400000\njl again\nhlt\n\
                  skip: pop r1\nadd r1, r1, 1\npush r1\nret";
    let mut vm = vm(source, Jit::Always);
    vm.run().unwrap();
    assert_eq!(vm.register(R0).as_int(), Some(400_000));
    assert!((1..20_000).contains(&vm.compiled_instructions()), "{}", vm.compiled_instructions());
}

#[test]
fn a_loop_that_is_larger_than_a_region_goes_from_one_to_the_next() {
    let body = "add r0, r0, 3\nxor r2, r2, r0\n".repeat(30);
    let calls: String = (0..30).map(|index| format!("call f{index}\n")).collect();
    let functions: String = (0..30).map(|index| format!("f{index}:\n{body}ret\n")).collect();
    let source = format!("again:\n{calls}jmp again\n{functions}");
    let mut machine_code = vm(&source, Jit::Always);
    assert_eq!(
        Outcome::of_run(&mut machine_code, 500_000),
        Outcome::of_run(&mut vm(&source, Jit::Off), 500_000)
    );
    assert!(
        machine_code.compiled_instructions() > 490_000,
        "{}",
        machine_code.compiled_instructions()
    );
}

#[test]
fn deadlines_and_cancellation_stop_compiled_loops() {
    for source in [
        "spin: jmp spin",
        "spin: lea r0, spin\njmp r0",
        "spin: call nothing\njmp spin\nnothing: ret",
        "spin: ncallr r0, json.null\njf r0, spin",
    ] {
        let mut vm = vm(source, Jit::Always);
        vm.set_limits(Limits::default().with_budget(None).with_timeout(Duration::from_millis(50)));
        assert!(matches!(vm.run().unwrap_err().fault(), Fault::Timeout(_)), "{source}");
        assert!(vm.compiled_instructions() > 0, "{source}");

        vm.set_limits(Limits::default().with_budget(None));
        let handle = vm.cancel_handle();
        let running = thread::spawn(move || vm.resume());
        thread::sleep(Duration::from_millis(20));
        handle.cancel();
        assert!(matches!(running.join().unwrap().unwrap_err().fault(), Fault::Cancelled));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn machine_code_is_never_writable_and_goes_with_its_program() {
    let executable_bytes = || {
        let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
        assert!(!maps.contains(" rwx"), "{maps}");
        let anonymous = maps.lines().filter(|line| line.contains(" r-xp 00000000 00:00 0"));
        let ranges = anonymous.map(|line| line.split(' ').next().unwrap().split_once('-').unwrap());
        let address = |hex| u64::from_str_radix(hex, 16).unwrap();
        ranges.map(|(start, end)| address(end) - address(start)).sum::<u64>()
    };
    let run = |_| {
        let mut vm = vm(COUNT, Jit::Always);
        vm.run().map(|()| vm).unwrap()
    };
    let alive: Vec<Vm> = (0..300).map(run).collect();
    let before = executable_bytes();
    drop(alive);
    // Other tests make and free a few pages meanwhile.
    assert!(executable_bytes() + 200 * 4096 < before);
}

#[test]
#[cfg(target_os = "linux")]
fn a_host_that_denies_executable_memory_gets_the_interpreter() {
    use crate::support::{Ran, Sandbox};

    let sandbox = Sandbox::new();
    sandbox.c_library(
        "deny.so",
        r#"#include <errno.h>
        #include <sys/mman.h>
        #include <sys/syscall.h>
        #include <unistd.h>
        int mprotect(void *start, size_t length, int rights) {
            if (!(rights & PROT_EXEC)) return syscall(SYS_mprotect, start, length, rights);
            write(2, "denied\n", 7);
            errno = EACCES;
            return -1;
        }"#,
    );
    sandbox.write("count.fl", format!("mov r1, 300000\n{COUNT}\nncall debug.print, r0"));
    let mut command = sandbox.command(&["run", "count.fl", "--jit", "always"]);
    let ran = Ran::of(command.env("LD_PRELOAD", sandbox.path("deny.so"))).ends(0, "");
    assert_eq!((ran.stdout.as_str(), ran.stderr.as_str()), ("300000\n", "denied\n"));
}
