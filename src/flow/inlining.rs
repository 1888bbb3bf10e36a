//! Which functions are small and plain enough to be copied into their callers.
//!
//! Registers are shared by all code, so a function that is analysed once blurs together the types
//! of all its callers. A copy keeps them apart. A plain function has no loop and never touches the
//! stack, so nothing in it can see its return address, and it is sure to return to its caller.

use std::collections::BTreeSet;
use std::rc::Rc;

use hashbrown::HashMap;

use super::Code;
use crate::isa::{Address, Control};

pub(crate) const MAX_INLINED_DEPTH: usize = 6;
/// The most instructions that one call may turn into, with those of its own calls.
const MAX_INLINED_SIZE: usize = 96;

pub(super) struct Body {
    /// In order.
    pub addresses: Vec<Address>,
    pub size: usize,
    depth: usize,
}

#[derive(Default)]
pub(super) struct Bodies(HashMap<Address, Option<Rc<Body>>>);

/// Whether the instruction at an address is a call whose function is copied into its callers.
pub(crate) fn is_inlined(code: &Code<'_>, call: Address) -> bool {
    let call = code.instruction(call).filter(|it| it.effect().control == Control::Call);
    call.is_some_and(|call| Bodies::default().get(code, call.word.target()).is_some())
}

impl Bodies {
    /// The body of the function that starts here, if it is to be inlined.
    pub fn get(&mut self, code: &Code<'_>, entry: Address) -> Option<Rc<Body>> {
        self.get_nested(code, entry, 1)
    }

    fn get_nested(&mut self, code: &Code<'_>, entry: Address, level: usize) -> Option<Rc<Body>> {
        if let Some(known) = self.0.get(&entry) {
            return known.clone();
        }
        if level > MAX_INLINED_DEPTH {
            return None;
        }
        // A function counts as not inlinable while it is being measured, which rules out recursion.
        self.0.insert(entry, None);
        let body = self.measure(code, entry, level).map(Rc::new);
        self.0.insert(entry, body.clone());
        body
    }

    fn measure(&mut self, code: &Code<'_>, entry: Address, level: usize) -> Option<Body> {
        let mut body = Body { addresses: Vec::new(), size: 0, depth: 1 };
        let mut pending = BTreeSet::from([entry]);
        while let Some(at) = pending.pop_first() {
            let instruction = code.instruction(at)?;
            let (effect, target) = (instruction.effect(), instruction.word.target());
            match effect.control {
                Control::Next if !effect.uses_stack() => pending.extend([at.next()]),
                Control::Branch if target > at => pending.extend([at.next(), target]),
                Control::Jump if target > at => pending.extend([target]),
                Control::Call => {
                    let inner = self.get_nested(code, target, level + 1)?;
                    body.size += inner.size;
                    body.depth = body.depth.max(inner.depth + 1);
                    pending.insert(at.next());
                }
                Control::Return => {}
                Control::Next
                | Control::Branch
                | Control::Jump
                | Control::JumpToRegister
                | Control::CallRegister
                | Control::Stop => return None,
            }
            body.addresses.push(at);
            body.size += 1;
            if body.size > MAX_INLINED_SIZE || body.depth > MAX_INLINED_DEPTH {
                return None;
            }
        }
        Some(body)
    }
}
