//! Compile, load and run Flint programs from Rust.
//!
//! ```
//! use flint::{Natives, Program, Register::R0, Vm};
//!
//! let image = flint::compile("greet: ncallr r0, app.hello, r0\nret")?;
//! let mut natives = Natives::standard();
//! natives.register("app.hello", |name: &str| format!("Hello, {name}"));
//! let mut vm = Vm::new(&Program::new(&image, &natives));
//! vm.set_register(R0, "Ada");
//! vm.call("greet")?;
//! assert_eq!(vm.register(R0).as_str(), Some("Hello, Ada"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! An [`Image`] is verified bytecode, from [`compile`], a [`Compiler`], a file or bytes. A
//! [`Program`] is an image bound to the [`Natives`] that it may call, and threads can share it. A
//! [`Vm`] is one running copy, held to its [`Limits`].

// Parts of the core exist for the command line and the server.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

// Each group of modules uses only the groups above it.
mod diagnostic;
mod units;
mod web;

#[cfg(any(feature = "http", feature = "postgres"))]
mod net;
mod value;

mod arena;
mod isa;

mod syntax;

mod image;

mod compile;
#[cfg(any(machine_code, feature = "cli"))]
mod flow;

mod vm;

#[cfg(any(feature = "sqlite", feature = "postgres"))]
mod db;

#[cfg(feature = "cli")]
mod check;

#[cfg(feature = "project")]
mod project;
mod stdlib;

#[cfg(feature = "http")]
mod http;

#[cfg(feature = "cli")]
mod editor;
#[cfg(feature = "cli")]
mod testing;

/// What the fuzz targets call besides the API. No ordinary build has it.
#[cfg(all(any(fuzzing, test), feature = "cli"))]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(all(test, feature = "cli"))]
mod registry_tests;

/// The `flint` binary's entry point. It is not part of the library's API.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

pub use compile::{Build, CompileError, Compiler, compile};
#[cfg(any(feature = "sqlite", feature = "postgres"))]
pub use db::{Database, DatabaseError};
pub use diagnostic::{Diagnostic, Location, Severity};
#[cfg(feature = "http")]
pub use http::{HttpService, ResponseBody};
pub use image::{Image, InvalidImage, LoadError};
pub use isa::failure::FailureKind;
pub use isa::signature::Arity;
pub use isa::{Address, Register};
pub use value::{Bytes, Json, JsonError, Str, Type, Value};
pub use vm::{
    Call, CancelHandle, Entry, Fault, Jit, Limits, Mismatch, NativeError, Natives, Program,
    RuntimeError, Vm,
};

impl Compiler {
    /// Warns of calls that these natives would refuse: an unknown name, or a wrong count of
    /// arguments.
    #[must_use]
    pub fn check_against(mut self, natives: &Natives) -> Compiler {
        self.plan.signatures = Some(natives.signatures());
        self
    }
}

#[cfg(doctest)]
#[doc = include_str!("../docs/embedding.md")]
struct EmbeddingGuide;
