//! The standard natives, one file for each namespace.

pub(crate) mod json;
mod math;
mod string;
mod system;

use crate::vm::Natives;

impl Natives {
    /// The `debug`, `string`, `json`, `math`, `time`, `env` and `crypto` namespaces.
    ///
    /// Of these, `env.get` reads the process's environment and `debug.print` writes to the VM's
    /// output. Use [`Natives::only`] to leave out what a program should not reach.
    pub fn standard() -> Natives {
        let mut natives = Natives::new();
        string::install(&mut natives);
        json::install(&mut natives);
        math::install(&mut natives);
        system::install(&mut natives);
        natives
    }
}
