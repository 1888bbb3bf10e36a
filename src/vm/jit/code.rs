//! A region's machine code: making it, entering it and freeing it.

#![allow(unsafe_code)]

use std::sync::LazyLock;

use cranelift_codegen::ir;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, default_libcall_names};

use super::emit;
use super::region::Region;
use super::runtime::{BoundSite, Context};
use crate::isa::Address;
use crate::vm::host::Host;
use crate::vm::interpreter::Exit;
use crate::vm::machine::Machine;
use crate::vm::program::Bound;

/// Nothing where Cranelift does not know this processor.
static HOST: LazyLock<Option<OwnedTargetIsa>> = LazyLock::new(|| {
    let mut flags = settings::builder();
    flags.set("opt_level", "speed").ok()?;
    flags.set("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }).ok()?;
    let isa = cranelift_native::builder().ok()?.finish(settings::Flags::new(flags)).ok()?;
    (isa.pointer_bits() == 64 && cfg!(target_endian = "little")).then_some(isa)
});

/// Takes the address to enter at, and returns the one at which it left.
type Function = unsafe extern "C" fn(*mut Context<'_>, u64) -> u64;

pub(super) struct Code {
    function: Function,
    /// The code holds pointers into this.
    _sites: Box<[BoundSite]>,
    _pages: Pages,
}

/// Cranelift writes the pages, and only then makes them executable and no longer writable.
struct Pages(Option<JITModule>);

// SAFETY: nothing touches the module between its making and its drop.
unsafe impl Sync for Pages {}

impl Drop for Pages {
    fn drop(&mut self) {
        if let Some(module) = self.0.take() {
            // SAFETY: the only pointer into the pages is in the `Code` that is being dropped, and
            // whoever runs it borrows that.
            unsafe { module.free_memory() };
        }
    }
}

fn define(module: &mut JITModule, function: ir::Function) -> Option<FuncId> {
    let id = module.declare_anonymous_function(&function.signature).ok()?;
    let defined =
        module.define_function(id, &mut cranelift_codegen::Context::for_function(function));
    debug_assert!(defined.is_ok(), "{defined:?}");
    defined.ok().map(|()| id)
}

impl Code {
    /// Gives nothing on a host that has no backend, or denies executable memory.
    pub fn compile(program: &Bound, region: &Region) -> Option<Code> {
        let isa = HOST.clone()?;
        let mut pages = Pages(None);
        let module =
            pages.0.insert(JITModule::new(JITBuilder::with_isa(isa, default_libcall_names())));
        let shield = define(module, emit::shield(module.target_config()))?;
        let mut function = ir::Function::new();
        let shield = module.declare_func_in_func(shield, &mut function);
        let sites = emit::translate(program, region, &mut function, shield, module.target_config());
        let id = define(module, function)?;
        module.finalize_definitions().ok()?;
        // SAFETY: `translate` gave the function this signature, in the host's calling convention.
        let function = unsafe {
            std::mem::transmute::<*const u8, Function>(module.get_finalized_function(id))
        };
        Some(Code { function, _sites: sites, _pages: pages })
    }

    /// Runs from `machine.pc` for at most `fuel` instructions, and leaves in `fuel` what was not
    /// used. Unless a native stopped the run, the interpreter is to go on from `machine.pc`.
    pub fn enter(
        &self,
        machine: &mut Machine,
        host: &mut Host,
        program: &Bound,
        fuel: &mut u32,
    ) -> Option<Exit> {
        let entry = machine.pc.0.into();
        let mut context = Context::new(machine, host, program, *fuel);
        context.own = &raw mut context;
        // SAFETY: the code checks the address and the registers' types as it starts. It checks each
        // index against the context's views, and each tag before it reads or overwrites a value.
        let left_at = unsafe { (self.function)(context.own, entry) };
        let Context { horizon, exit, .. } = context;
        let pc = left_at + u64::from(matches!(exit, Some(Exit::Interrupted)));
        (machine.pc, *fuel) = (Address(pc as u32), (horizon - pc) as u32);
        exit
    }
}
