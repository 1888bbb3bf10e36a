//! A region's machine code: making it, entering it and freeing it.

#![allow(unsafe_code)]

use memmap2::{Mmap, MmapMut};

use super::emit::{self, Entry, Tables, Translation};
use super::homes::Homes;
use super::plan::Plan;
use super::runtime::{DEPTH_LIMIT, STACK_LIMIT, Shadow, Visit};
use super::snapshot::{Cause, Numbers};
use crate::isa::{Address, Register};
use crate::value::Types;
use crate::vm::exit::Exit;
use crate::vm::host::Host;
use crate::vm::linked::Linked;
use crate::vm::machine::Machine;

/// The prologue, with which a region's code starts. It takes the address of an entry, and returns
/// the index of the exit's snapshot.
type Function = unsafe extern "sysv64" fn(*mut Visit, *const u8) -> usize;

pub(super) struct Region {
    /// The pages are never writable and executable at the same time.
    pages: Mmap,
    tables: Tables,
    longest_run: u32,
}

/// How a visit ended. Unless a native stopped the run, the interpreter is to go on.
pub(super) struct Departure {
    pub cause: Cause,
    pub stop: Option<Exit>,
}

impl Region {
    /// Gives nothing on a host that denies executable memory.
    pub fn compile(code: &Linked, plan: &Plan<'_>) -> Option<(Region, Vec<(Address, Entry)>)> {
        let Translation { bytes, tables, entries } = emit::translate(code, plan, Homes::new(plan))?;
        let mut pages = MmapMut::map_anon(bytes.len()).ok()?;
        pages.copy_from_slice(&bytes);
        Some((
            Region { pages: pages.make_exec().ok()?, tables, longest_run: plan.longest_run },
            entries,
        ))
    }

    /// Roughly how much memory the region takes.
    pub fn bytes(&self) -> usize {
        self.pages.len().next_multiple_of(4096) + self.tables.bytes()
    }

    /// Whether this much fuel is enough to enter with.
    pub fn can_run_on(&self, fuel: u32) -> bool {
        fuel >= self.longest_run
    }

    /// Runs from one of its entries, and leaves in `fuel` what was not used. Gives nothing if the
    /// machine's state is not what the code assumes there.
    ///
    /// `code` must be what it was compiled from.
    pub fn enter(
        &self,
        entry: &Entry,
        machine: &mut Machine,
        host: &mut Host,
        code: &Linked,
        fuel: &mut u32,
    ) -> Option<Departure> {
        let fits = |it: Register| Types::of(machine.get(it.into())).is_within(entry.types[it]);
        let has_room = machine.depth <= DEPTH_LIMIT && machine.stack.height <= STACK_LIMIT;
        if !has_room || !self.can_run_on(*fuel) || !Register::ALL.into_iter().all(fits) {
            return None;
        }
        if machine.memory.len() < self.tables.cells_assumed {
            machine.touch_memory(code.module(), self.tables.cells_assumed as i64 - 1).ok()?;
        }
        machine.make_room_for_literals(self.tables.literals_assumed);

        let (stack, locals) = (machine.stack.slots.as_mut_ptr(), machine.locals.slots.as_mut_ptr());
        let mut visit = Visit {
            shadow: Shadow {
                visit: std::ptr::null_mut(),
                room: &raw mut host.meter.room,
                slots: host.arenas.table(),
                literals: machine.literals.as_ptr(),
                cells: machine.memory.as_mut_ptr(),
                cell_count: machine.memory.len(),
                stack_start: stack,
                stack_end: stack.wrapping_add(machine.stack.slots.len().min(STACK_LIMIT)),
                locals,
                locals_capacity: machine.locals.slots.len(),
                frame_start: locals.wrapping_add(machine.frame_base),
                frame_length: machine.locals.height - machine.frame_base,
                flags: machine.flags.into(),
            },
            stack_top: stack.wrapping_add(machine.stack.height),
            machine,
            host,
            code,
            sites: self.tables.sites.as_ptr(),
            fuel: i64::from(*fuel - self.longest_run) + i64::from(entry.uncharged),
            numbers: Numbers::default(),
            stop: None,
        };
        visit.shadow.visit = &raw mut visit;
        // SAFETY: the pages start with such a function, and the entry lies in them. The registers
        // have the types that the code assumes, and it checks every index, and every other tag.
        let exit = unsafe {
            let function = std::mem::transmute::<*const u8, Function>(self.pages.as_ptr());
            function(visit.shadow.visit, self.pages.as_ptr().add(entry.offset as usize))
        };

        let buffers = [&*machine.memory, &machine.stack.slots, &machine.locals.slots];
        debug_assert!(
            buffers.map(<[_]>::as_ptr)
                == [visit.shadow.cells, stack, locals].map(|it| it.cast_const())
                && machine.literals.as_ptr() == visit.shadow.literals,
            "a buffer moved while machine code had its address"
        );
        let snapshot = &self.tables.snapshots[exit];
        machine.flags = visit.shadow.flags.into();
        machine.stack.height = visit.stack_height(visit.stack_top);
        snapshot.restore(machine, &visit.numbers, &self.tables.inlined);
        *fuel = (visit.fuel + i64::from(self.longest_run) - i64::from(snapshot.uncharged)) as u32;
        if let Some(Exit::Interrupted) = visit.stop {
            (machine.pc, *fuel) = (machine.pc.next(), *fuel - 1);
        }
        Some(Departure { cause: snapshot.cause, stop: visit.stop })
    }
}
