//! The standard natives, one file for each namespace.

mod arena;
mod assert;
mod bytes;
#[cfg(feature = "crypto")]
mod crypto;
#[cfg(any(feature = "sqlite", feature = "postgres"))]
mod db;
#[cfg(feature = "ffi")]
pub(crate) mod ffi;
#[cfg(feature = "fs")]
pub(crate) mod fs;
pub(crate) mod json;
mod math;
#[cfg(feature = "regex")]
mod regex;
pub(crate) mod script;
mod slice;
mod string;
mod system;
#[cfg(feature = "time")]
mod time;
pub(crate) mod ui;

pub(crate) use assert::ExpectedTrap;
pub(crate) use script::{ErrorLog, Script};

use crate::vm::Natives;

impl Natives {
    /// The `debug`, `string`, `json`, `bytes`, `math`, `time`, `env`, `crypto`, `jwt`, `regex`,
    /// `arena`, `assert` and `ui` namespaces, as far as the `crypto`, `regex` and `time` features
    /// go.
    ///
    /// Of these, `env.get` reads the process's environment and `debug.print` writes to the VM's
    /// output. Use [`Natives::only`] to leave out what a program should not reach.
    pub fn standard() -> Natives {
        let mut natives = Natives::new();
        string::install(&mut natives);
        json::install(&mut natives);
        math::install(&mut natives);
        arena::install(&mut natives);
        assert::install(&mut natives);
        ui::install(&mut natives);
        system::install(&mut natives);
        bytes::install(&mut natives);
        #[cfg(feature = "crypto")]
        crypto::install(&mut natives);
        #[cfg(feature = "regex")]
        regex::install(&mut natives);
        #[cfg(feature = "time")]
        time::install(&mut natives);
        natives
    }
}
