//! The VM against the model, on generated programs.

use std::cell::RefCell;
use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::prelude::*;

use crate::generate::cases;
use crate::outcome::{Outcome, vm_for};
use crate::support::for_all;
use crate::{layout, model};

#[test]
fn runs_end_as_the_model_says_whole_or_in_pieces() {
    for_all(1500, (cases(), vec(1..40u64, 1..5)), |(case, sizes)| {
        let Some((expected, _)) = model::run(&case) else {
            return Err(TestCaseError::reject("its values grow too large"));
        };
        let mut vm = vm_for(&flint::compile(&case.to_string()).unwrap());
        prop_assert_eq!(&Outcome::of_run(&mut vm, case.budget), &expected);
        vm.reset();
        prop_assert_eq!(&Outcome::of_pieces(&mut vm, case.budget, &sizes), &expected);
        Ok(())
    });
}

#[test]
fn a_budget_is_enough_exactly_when_it_covers_every_instruction() {
    for_all(300, cases(), |mut case| {
        let Some((_, steps)) = model::run(&case) else {
            return Err(TestCaseError::reject("its values grow too large"));
        };
        let image = flint::compile(&case.to_string()).unwrap();
        for budget in [steps.saturating_sub(1), steps] {
            case.budget = budget;
            let expected = model::run(&case).unwrap().0;
            prop_assert_eq!(Outcome::of_run(&mut vm_for(&image), budget), expected);
        }
        Ok(())
    });
}

/// The comparisons prove little if the programs die at once or leave instructions out.
#[test]
fn generated_programs_run_long_and_vary() {
    let seen = RefCell::new((Vec::new(), BTreeSet::new(), BTreeSet::new()));
    for_all(1500, cases(), |case| {
        let (lengths, faults, opcodes) = &mut *seen.borrow_mut();
        let image = flint::compile(&case.to_string()).unwrap();
        opcodes.extend(layout::words(image.as_bytes()).iter().map(|word| word[0]));
        if let Some((outcome, steps)) = model::run(&case) {
            lengths.push(steps);
            faults.extend(outcome.fault.map(|(kind, _)| kind));
        }
        Ok(())
    });
    let (mut lengths, faults, opcodes) = seen.into_inner();
    lengths.sort_unstable();
    let median = lengths[lengths.len() / 2];
    assert!(median >= 150, "the median run has {median} instructions");
    assert!(faults.len() >= 14, "{faults:?}");
    assert!(opcodes.len() >= 95, "{opcodes:x?}");
    assert!((0x60..=0x6E).all(|of_format_2| opcodes.contains(&of_format_2)), "{opcodes:x?}");
}
