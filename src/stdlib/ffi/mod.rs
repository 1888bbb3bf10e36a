//! `ffi.call`: C functions, through libffi.

#![allow(unsafe_code)]

mod error;
mod library;
mod prototype;

use std::ffi::{CStr, CString, c_char, c_void};
use std::path::Path;

use error::FfiError;
use libffi::middle::Cif;
use library::{find, flush_c_output};
use prototype::{CType, Prototype};

use crate::arena::{Scalar, SlotId};
use crate::diagnostic::quote;
use crate::isa::signature::Effect::Waits;
use crate::value::types::{ANY, STR};
use crate::value::{Json, Value};
use crate::vm::{Call, NativeError, Natives, Return};

impl Natives {
    /// Adds `ffi.call`, which looks for libraries in `folder` and then by the system's rules.
    /// Needs the `ffi` feature.
    ///
    /// # Safety
    ///
    /// A program with this native can load and call any C code, under a declaration that nothing
    /// checks. It must be trusted as `unsafe` Rust is.
    pub unsafe fn allow_ffi(&mut self, folder: impl AsRef<Path>) -> &mut Natives {
        install(self, folder.as_ref());
        self
    }
}

/// As [`Natives::allow_ffi`]. Call this only when the user has chosen to trust the program.
pub(crate) fn install(natives: &mut Natives, folder: &Path) {
    // Absolute, since the system would search its own folders for a bare name.
    let folder = std::path::absolute(Path::new(".").join(folder)).unwrap_or_default();
    natives.define_raw(
        "ffi.call",
        Waits
            .of(&[STR, STR, ANY], ANY, "Calls a C function: library, declaration, values.")
            .variadic(),
        move |call| call_c(call, &folder),
    );
}

fn call_c(call: &mut Call<'_>, folder: &Path) -> Result<(), NativeError> {
    if cfg!(target_endian = "big") {
        return Err(FfiError::BigEndian.into());
    }
    let library = call.argument::<&str>(0)?;
    let Prototype { result, name, parameters } = Prototype::parse(call.argument::<&str>(1)?)?;
    let (wanted, found) = (parameters.len(), call.values().len() - 2);
    if wanted != found {
        return Err(FfiError::ArgumentCount { name: quote(name), wanted, found }.into());
    }
    let (mut strings, mut words) = (Vec::new(), Vec::new());
    for (index, parameter) in parameters.iter().enumerate() {
        words.push(to_word(call, *parameter, index, &mut strings)?);
    }
    let function = find(folder, library, name)?;
    let interface = Cif::new(parameters.iter().map(|it| it.for_libffi()), result.for_libffi());
    let mut addresses: Vec<*mut c_void> =
        words.iter_mut().map(|word| std::ptr::from_mut(word).cast()).collect();

    // C writes to the terminal by itself, and may take any time.
    call.flush()?;
    call.force_poll();
    let mut word = 0_u64;
    // SAFETY: each address leads to a word that starts with a value of the declared type, `strings`
    // outlives the call, and a word holds any result. `allow_ffi`'s caller vouched for the rest.
    unsafe {
        let (interface, result) = (interface.as_raw_ptr(), (&raw mut word).cast());
        libffi::raw::ffi_call(interface, Some(function), result, addresses.as_mut_ptr());
    }
    flush_c_output();
    match result {
        CType::Void | CType::Pointer => Ok(()),
        CType::Number(scalar) => scalar.decode(&word.to_le_bytes()).deliver(call),
        CType::Str if word == 0 => Json::NULL.deliver(call),
        CType::Str => {
            let start = std::ptr::with_exposed_provenance::<c_char>(word as usize);
            // SAFETY: the declaration says that this is a C string, and it is not null.
            let text = unsafe { CStr::from_ptr(start) };
            call.text(&text.to_string_lossy()).deliver(call)
        }
    }
}

/// The C function's argument at `index`. A string's copy goes into `strings`.
fn to_word(
    call: &mut Call<'_>,
    parameter: CType,
    index: usize,
    strings: &mut Vec<CString>,
) -> Result<u64, NativeError> {
    let (position, refused) = (index + 2, |error| FfiError::Argument(index + 1, error));
    let value = match parameter {
        CType::Number(Scalar::Float | Scalar::Decimal) => call.argument::<f64>(position)?.into(),
        _ => call.argument::<&Value>(position)?.clone(),
    };
    let address = match parameter {
        CType::Number(scalar) => {
            return Ok(u64::from_le_bytes(Scalar::encode(&[scalar], &value).map_err(refused)?.1));
        }
        _ if value.as_json().is_some_and(Json::is_null) => 0,
        CType::Str => {
            let text = call.argument::<&str>(position)?;
            strings.push(CString::new(text).map_err(|_| FfiError::Nul(index + 1))?);
            strings[strings.len() - 1].as_ptr().expose_provenance()
        }
        CType::Pointer | CType::Void => {
            let slot = SlotId(call.argument::<i64>(position)?);
            call.arenas().lend(slot).map_err(refused)?.expose_provenance()
        }
    };
    Ok(address as u64)
}
