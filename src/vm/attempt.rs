//! `ntry`: a call whose failure becomes a value.

use super::call::{Call, call_native};
use super::error::{Fault, NativeError};
use super::exit::Exit;
use super::host::Host;
use super::machine::Machine;
use super::natives::Native;
use crate::diagnostic::clip;
use crate::isa::failure::FailureKind;
use crate::isa::{Flags, Slot};
use crate::value::{Json, Object, OwnedObject, Str};

/// A host's error message may be of any length, so `ntry` cuts it to this many characters.
const MAX_MESSAGE_CHARS: usize = 2000;

impl Native {
    /// Calls the native, and puts its result or its failure in a slot. The flags tell which.
    pub(super) fn attempt(
        &self,
        machine: &mut Machine,
        host: &mut Host,
        arguments: &[u8],
        to: Slot,
    ) -> Result<(), Exit> {
        host.is_trying = true;
        let outcome = self.call(machine, host, arguments, Some(to));
        host.is_trying = false;
        machine.flags = Flags::EQUAL;
        let Err(Exit::Fault(fault)) = outcome else { return outcome };
        let kind = match fault.kind(self.signature.failure) {
            _ if matches!(*fault, Fault::NoValue) => None,
            None => return Err(Exit::Fault(fault)),
            kind => kind,
        };
        if kind.is_some() {
            machine.flags = Flags::UNORDERED;
        }
        // Building the failure object allocates, so it runs as a native call of its own, which
        // keeps it within the memory limit.
        call_native::<false>(machine, host, &[], Some(to), |call| {
            // The native has had its effects, so it must not be stopped and started again.
            call.run_to_the_end();
            let value = kind.map_or(Ok(Json::NULL), |kind| describe(call, kind, &fault))?;
            call.result = Some(value.into());
            Ok(())
        })
    }
}

fn describe(call: &mut Call<'_>, kind: FailureKind, fault: &Fault) -> Result<Json, NativeError> {
    let message = call.text(&clip(&fault.to_string(), MAX_MESSAGE_CHARS))?;
    call.charge(Object::cost(2))?;
    let mut failure = OwnedObject::default();
    failure.add(Str::local("kind"), Str::local(kind.name()).into());
    failure.add(Str::local("message"), message.into());
    Ok(failure.into())
}

impl Fault {
    /// The kind that `ntry` reports for this fault, or `None` if the fault ends the run. `usual` is
    /// the kind for a native's error that names none.
    fn kind(&self, usual: FailureKind) -> Option<FailureKind> {
        match self {
            Fault::Native(_) => Some(self.chosen_kind().unwrap_or(usual)),
            Fault::Type(_)
            | Fault::Json(_)
            | Fault::Overflow
            | Fault::DivisionByZero
            | Fault::Shift(_) => Some(FailureKind::Invalid),
            Fault::Output(_) => Some(FailureKind::Failed),
            Fault::Budget(_)
            | Fault::Memory(_)
            | Fault::Timeout(_)
            | Fault::Cancelled
            | Fault::Panic(_)
            | Fault::UnknownNative(_)
            | Fault::Forbidden(_)
            | Fault::ArgumentCount { .. }
            | Fault::NoValue
            | Fault::StackUnderflow
            | Fault::StackOverflow
            | Fault::CallDepth
            | Fault::FrameDepth
            | Fault::NoFrame
            | Fault::NoLocal
            | Fault::MemoryAddress(_)
            | Fault::CodeAddress(_)
            | Fault::UnknownLabel(_)
            | Fault::NotResumable
            | Fault::ImageChanged => None,
        }
    }
}
