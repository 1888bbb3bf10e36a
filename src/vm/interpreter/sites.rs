//! Calls of natives.
//!
//! The image describes a call by indexes that take several steps to follow. So when a VM first
//! makes a call, it caches a handler for that site. An intrinsic's handler contains its fast path.

use std::mem::ManuallyDrop;

use super::cursor::{Cursor, Run, Site, SiteHandler, Window};
use super::general;
use crate::isa::signature::{Intrinsic, PerIntrinsic};
use crate::isa::{Fetched, Op, Slot};
use crate::value::types::NONE;
use crate::value::{Array, Node, Value};
use crate::vm::intrinsics::{self, Arguments};
use crate::vm::machine::Machine;

/// The value of `Site::op` for a site that has no handler yet. No call has this opcode.
const UNBOUND: Op = Op::Hlt;

/// The handler for `ncall` and for `ncallr`.
pub(super) fn call<'a>(machine: &mut Machine, run: &mut Run<'a>, window: Window<'a>) -> Window<'a> {
    let Some(word) = window.first().map(Fetched::from) else { return window };
    match run.site(word) {
        Some(site) => (site.handler)(machine, run, window, site.arguments),
        None => bind(machine, run, window),
    }
}

impl Run<'_> {
    /// The cached site that a word calls, or `None` if the word is no call or the site is not
    /// cached.
    #[inline(always)]
    fn site(&self, word: Fetched<'_>) -> Option<Site> {
        self.sites.get(word.index()).filter(|site| word.is(site.op)).copied()
    }

    fn describe(&mut self, machine: &mut Machine, word: Fetched<'_>) -> Option<Site> {
        let site = self.module.site(word.index())?;
        let signature = &self.code.natives.get(site.native)?.as_ref()?.signature;
        let slots = match site.arguments.as_registers() {
            Some(registers) => Some(registers),
            None => Some(self.bind_site(machine, word.index())?)
                .filter(|site| site.is_direct())
                .map(|site| &*site.slots),
        };
        let arguments =
            slots.filter(|it| signature.arity.allows(it.len())).and_then(Arguments::new);
        Some(match signature.intrinsic.zip(arguments) {
            Some((intrinsic, arguments)) => Site {
                handler: intrinsic.select::<Handlers>(),
                arguments,
                intrinsic: Some(intrinsic),
                op: if signature.result == NONE { Op::Ncall } else { Op::Ncallr },
            },
            None => Site {
                handler: |machine, run, window, _| general::native(machine, run, window),
                arguments: Arguments::default(),
                intrinsic: None,
                op: word.op()?,
            },
        })
    }
}

/// Notes the handler for a site that has none, and makes this one call the general way.
#[inline(never)]
fn bind<'a>(machine: &mut Machine, run: &mut Run<'a>, window: Window<'a>) -> Window<'a> {
    let Some(word) = window.first().map(Fetched::from) else { return window };
    if let Some(site) = run.describe(machine, word) {
        if run.sites.len() <= word.index() {
            run.sites.resize(word.index() + 1, Site { op: UNBOUND, ..site });
        }
        run.sites[word.index()] = site;
    }
    general::native(machine, run, window)
}

struct Handlers;

impl PerIntrinsic for Handlers {
    type Output = SiteHandler;

    fn of<const INDEX: usize>() -> SiteHandler {
        shortcut::<INDEX>
    }
}

/// Like the handlers in `quick`, this calls nothing, and so needs no stack frame.
fn shortcut<'a, const INDEX: usize>(
    machine: &mut Machine,
    run: &mut Run<'a>,
    window: Window<'a>,
    arguments: Arguments,
) -> Window<'a> {
    let mut cursor = Cursor { machine, run, window };
    let Some(word) = cursor.word() else { return window };
    match cursor.try_intrinsic::<INDEX>(word.a(), arguments) {
        Some(()) => cursor.dispatch_after_native(),
        None => usual::<INDEX>(cursor.machine, cursor.run, cursor.window, arguments),
    }
}

#[inline(never)]
fn usual<'a, const INDEX: usize>(
    machine: &mut Machine,
    run: &mut Run<'a>,
    window: Window<'a>,
    arguments: Arguments,
) -> Window<'a> {
    let Some((word, rest)) = window.split_first() else { return window };
    if intrinsics::attempt::<INDEX>(machine, run.host, Fetched::from(word).a(), arguments) {
        return Cursor { machine, run, window: rest }.dispatch();
    }
    general::native(machine, run, window)
}

impl<'a> Cursor<'_, 'a> {
    /// One call of a native often follows another, so it pays to go straight to the next site's
    /// handler.
    #[inline(always)]
    fn dispatch_after_native(self) -> Window<'a> {
        match self.word().filter(|word| word.is(Op::Ncallr)).and_then(|word| self.run.site(word)) {
            Some(site) => (site.handler)(self.machine, self.run, self.window, site.arguments),
            None => self.dispatch(),
        }
    }

    /// The cases of the commonest intrinsics that allocate and free nothing.
    #[inline(always)]
    fn try_intrinsic<const INDEX: usize>(&mut self, to: Slot, arguments: Arguments) -> Option<()> {
        let [a, b, c] = arguments.slots().map(Slot::index);
        let registers = &mut self.machine.registers;
        match const { Intrinsic::ALL[INDEX] } {
            Intrinsic::JsonGet => return self.get(to, arguments),
            Intrinsic::JsonAt => return self.at(to, arguments),
            Intrinsic::JsonSet | Intrinsic::JsonPut if to.index() == a && arguments.len() == 3 => {
                let Ok([Value::Json(subject), key, value]) = registers.get_disjoint_mut([a, b, c])
                else {
                    return None;
                };
                subject.replace_quickly(key, value)?;
            }
            Intrinsic::JsonPush if to.index() == a => {
                let Ok([Value::Json(subject), item]) = registers.get_disjoint_mut([a, b]) else {
                    return None;
                };
                let room = self.run.host.meter.room.checked_sub(Array::ITEM_BYTES)?;
                subject.push_quickly(item)?;
                self.run.host.meter.room = room;
            }
            Intrinsic::JsonToInt => {
                return self.put(to, self.machine.registers[a].as_json()?.as_int()?).map(drop);
            }
            Intrinsic::JsonToFloat => {
                return self
                    .put_float(to, self.machine.registers[a].as_json()?.as_float()?)
                    .map(drop);
            }
            Intrinsic::JsonLen => {
                return self
                    .put(to, self.machine.registers[a].as_json()?.items()?.len() as i64)
                    .map(drop);
            }
            _ => return None,
        }
        self.advance();
        Some(())
    }

    /// `json.at`, where the path leads to a number.
    #[inline(always)]
    fn at(&mut self, to: Slot, arguments: Arguments) -> Option<()> {
        let mut found = self.machine.get(arguments.slot(0)).as_json()?;
        for position in 1..arguments.len() {
            found = found.child_quickly(self.machine.get(arguments.slot(position)))?;
        }
        match found.node() {
            Node::Int(int) => self.put(to, int).map(drop),
            Node::Float(float) => self.put_float(to, float).map(drop),
            _ => None,
        }
    }

    #[inline(always)]
    fn get(&mut self, to: Slot, arguments: Arguments) -> Option<()> {
        let [container, key, _] = arguments.slots().map(|slot| self.machine.get(slot));
        let child = container.as_json()?.child_quickly(key)?;
        // `json.get` is often followed by `json.to_int` on its result. We then run both at once,
        // and the JSON value is never stored in the register.
        if let Some(int) = child.as_int()
            && let Some(next) = self.window.get(1).map(Fetched::from)
            && let Some(site) = self.run.site(next)
            && site.intrinsic == Some(Intrinsic::JsonToInt)
            && next.a() == to
            && site.arguments.slots()[0] == to
        {
            self.put(to, int)?.advance();
            return Some(());
        }
        self.machine.get(to).is_quick_to_drop().then_some(())?;
        let child = ManuallyDrop::new(child.clone());
        self.machine.at(to).set_quickly(|| ManuallyDrop::into_inner(child).into())?;
        self.advance();
        Some(())
    }
}
