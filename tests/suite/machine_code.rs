//! Machine code at the edges of its own arithmetic, its guesses and its sizes.

use flint::Register::{R0, R1, R2, R3};
use flint::{Jit, Limits, Value, Vm};

use crate::outcome::{Outcome, vm_for};

fn engines(source: &str) -> [Vm; 2] {
    let image = flint::compile(source).unwrap();
    [Jit::Always, Jit::Off].map(|jit| {
        let mut vm = vm_for(&image);
        vm.set_limits(Limits::default().with_budget(None));
        vm.set_jit(jit);
        vm
    })
}

/// Runs the same instructions on both engines, for each pair of values in `r0` and `r1`.
fn agree(source: &str, pairs: impl Iterator<Item = (Value, Value)>) {
    let mut vms = engines(source);
    for (left, right) in pairs {
        let [found, expected] = vms.each_mut().map(|vm| {
            vm.reset();
            vm.set_register(R0, left.clone());
            vm.set_register(R1, right.clone());
            (
                vm.run().map_err(|error| error.to_string()),
                [R0, R2, R3].map(|it| vm.register(it).to_string()),
            )
        });
        assert_eq!(found, expected, "{source} on {left:?} and {right:?}");
    }
    assert!(vms[0].compiled_instructions() > 0, "{source}");
}

fn edges() -> impl Iterator<Item = i64> + Clone {
    let near_powers = [0, 1, 2, 3, 7, 15, 30, 31, 32, 33, 61, 62].map(|power| 1_i64 << power);
    let magnitudes = near_powers.into_iter().flat_map(|it| [it - 1, it, it + 1]);
    magnitudes.chain([10, 1_000_000_007, i64::MAX]).flat_map(|it| [it, -it]).chain([i64::MIN])
}

#[test]
fn division_by_a_constant_is_exact() {
    for divisor in edges().filter(|divisor| ![0, -1].contains(divisor)) {
        let near_multiples = [i64::MAX / divisor * divisor, i64::MIN / divisor * divisor];
        let dividends = near_multiples
            .into_iter()
            .flat_map(|it| [it.saturating_sub(1), it, it.saturating_add(1)]);
        let source = format!("div r2, r0, {divisor}\nmov r1, {divisor}\nmod r3, r0, r1");
        agree(&source, edges().chain(dividends).map(|int| (int.into(), 0.into())));
    }
}

#[test]
fn an_operation_in_place_that_overflows_leaves_its_register_as_it_was() {
    for operation in ["add", "sub", "mul", "div", "mod", "shl", "shr"] {
        let pairs = edges()
            .flat_map(|left| [i64::MIN, -1, 0, 1, 63, i64::MAX].map(|it| (left.into(), it.into())));
        agree(&format!("mov r2, 1\n{operation} r0, r0, r1\n{operation} r0, r0, r0"), pairs);
    }
}

#[test]
fn the_math_natives_agree_on_every_kind_of_number() {
    let limit = -(i64::MIN as f64);
    let floats =
        [0.0, 0.5, 1.0, 2.5, 4503599627370495.5, limit.next_down(), limit, f64::INFINITY, f64::NAN];
    let floats: Vec<Value> = floats.into_iter().flat_map(|it| [it.into(), (-it).into()]).collect();
    let ints = [i64::MIN, -3, 0, 2, i64::MAX].map(Value::from).to_vec();
    let unary =
        ["abs", "floor", "ceil", "to_int", "to_float", "sqrt"].map(|it| format!("{it}, r0"));
    for call in unary.into_iter().chain(["min, r0, r1".into(), "max, r0, r1".into()]) {
        // Each pair of types gets code of its own.
        for (lefts, rights) in
            [(&floats, &floats), (&floats, &ints), (&ints, &floats), (&ints, &ints)]
        {
            let pairs = lefts
                .iter()
                .flat_map(|left| rights.iter().map(|right| (left.clone(), right.clone())));
            agree(&format!("mov r3, 1\nncallr r2, math.{call}"), pairs);
        }
    }
}

#[test]
fn a_wrong_guess_is_corrected() {
    // The cell holds an int, where its use suggests a float.
    let source = "mov r1, 3\nstore [r0], r1\nmov r2, 0.5\n\
                  again: load r1, [r0]\naddf r2, r2, r1\ninc r3\ncmp r3, 100000\njl again";
    let [mut vm, _] = engines(source);
    vm.run().unwrap();
    assert_eq!(vm.register(R2).as_float(), Some(300_000.5));
    assert!(vm.compiled_instructions() > 490_000, "{}", vm.compiled_instructions());
}

#[test]
fn an_error_in_an_inlined_function_names_its_callers() {
    let source = "again: call outer\ninc r0\njmp again\nouter: call inner\nret\n\
                  inner: sub r1, r0, 500\ndiv r1, r0, r1\nret";
    let [found, expected] = engines(source).map(|mut vm| {
        let error = vm.run().unwrap_err();
        (
            error.to_string(),
            error.callers().map(|it| it.line).collect::<Vec<_>>(),
            vm.stack().to_vec(),
        )
    });
    assert_eq!(found, expected);
    assert_eq!(found.1, [Some(4), Some(1)]);
}

#[test]
fn large_programs_run_as_machine_code() {
    let functions = |count: usize, body: &str| {
        let calls: String = (0..count).map(|index| format!("call f{index}\n")).collect();
        let functions: String = (0..count).map(|index| format!("f{index}:\n{body}ret\n")).collect();
        format!("again:\n{calls}jmp again\n{functions}")
    };
    let one_function =
        format!("again:\n{}jmp again\nf: push r0\npop r1\nret", "call f\n".repeat(1100));
    let several_regions =
        functions(1500, &"push r0\nadd r0, r0, 3\npop r1\nxor r2, r2, r1\n".repeat(6));
    let jump_table = format!(
        "again: inc r0\nmod r1, r0, 40\nlea r2, table\nadd r2, r2, r1\njmp r2\ntable:\n{}",
        "jmp again\n".repeat(40)
    );
    for source in [one_function, several_regions, jump_table, functions(3000, "inc r0\n")] {
        let [mut machine_code, mut interpreter] = engines(&source);
        assert_eq!(
            Outcome::of_run(&mut machine_code, 1_000_000),
            Outcome::of_run(&mut interpreter, 1_000_000)
        );
        assert!(
            machine_code.compiled_instructions() > 950_000,
            "{}",
            machine_code.compiled_instructions()
        );
    }
}

/// The runtime's functions are then further from the code than a relative call can reach.
#[test]
#[cfg(target_os = "linux")]
fn machine_code_runs_wherever_it_is_mapped() {
    use crate::support::{Ran, Sandbox};

    let sandbox = Sandbox::new();
    sandbox.c_library(
        "scatter.so",
        r#"#include <sys/mman.h>
        #include <sys/syscall.h>
        #include <unistd.h>
        void *mmap64(void *hint, size_t length, int rights, int flags, int file, off_t offset) {
            static long next = 1L << 40;
            if (!hint && length < 1 << 20) hint = (void *) __sync_add_and_fetch(&next, 1L << 33);
            return (void *) syscall(SYS_mmap, hint, length, rights, flags, file, offset);
        }"#,
    );
    let source = "again: ncallr r1, json.array\nncallr r1, json.push, r1, r0\ninc r0\ncmp r0, 1000\n\
                  jl again\nncall debug.print, r1";
    sandbox.write("far.fl", source);
    let mut command = sandbox.command(&["run", "far.fl", "--jit", "always"]);
    let ran = Ran::of(command.env("LD_PRELOAD", sandbox.path("scatter.so"))).ends(0, "");
    assert_eq!((ran.stdout.as_str(), ran.stderr.as_str()), ("[999]\n", ""));
}
