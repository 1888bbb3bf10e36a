//! The registry of natives.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::call::{Call, call_native};
use super::error::{Fault, NativeError};
use super::exit::Exit;
use super::host::Host;
use super::machine::Machine;
use super::typed::{NativeFn, Return};
use crate::isa::Slot;
use crate::isa::signature::{Arity, Effect, Signature, Signatures};

type Function =
    dyn Fn(&mut Machine, &mut Host, &[u8], Option<Slot>) -> Result<(), Exit> + Send + Sync;

#[derive(Clone)]
pub(super) struct Native {
    function: Arc<Function>,
    pub signature: Signature,
}

impl Native {
    fn new<const UPDATES_FIRST: bool, R: Return>(
        signature: Signature,
        function: impl Fn(&mut Call<'_>) -> R + Send + Sync + 'static,
    ) -> Native {
        debug_assert_eq!(UPDATES_FIRST, signature.effect == Effect::Updates);
        let waits = matches!(signature.effect, Effect::Waits | Effect::Suspends);
        let function: Arc<Function> = Arc::new(move |machine, host, registers, destination| {
            call_native::<UPDATES_FIRST>(machine, host, registers, destination, |call| {
                if waits {
                    call.run_to_the_end();
                }
                function(call).deliver(call)
            })
        });
        Native { function, signature }
    }

    #[inline(always)]
    pub(super) fn call(
        &self,
        machine: &mut Machine,
        host: &mut Host,
        registers: &[u8],
        destination: Option<Slot>,
    ) -> Result<(), Exit> {
        let Signature { arity, effect, .. } = self.signature;
        if !arity.allows(registers.len()) {
            return Err(Fault::ArgumentCount { wanted: arity, found: registers.len() }.into());
        }
        if effect == Effect::Waits && host.pause_at.is_some() {
            return Err(Exit::Blocked);
        }
        (self.function)(machine, host, registers, destination)
    }
}

/// The functions that a program can reach with `ncall` and `ncallr`. It can reach nothing else.
///
/// ```
/// use flint::{Call, NativeError, Natives};
///
/// struct Visits(i64);
///
/// let mut natives = Natives::standard().only(&["string", "json"]);
/// natives.register("app.greet", |name: &str| format!("Hello, {name}"));
/// natives.register("app.visit", |call: &mut Call, by: i64| -> Result<i64, NativeError> {
///     let visits = call.state::<Visits>()?;
///     visits.0 += by;
///     Ok(visits.0)
/// });
/// assert!(natives.contains("app.greet") && !natives.contains("env.get"));
/// ```
#[derive(Clone, Default)]
pub struct Natives(BTreeMap<Cow<'static, str>, Native>);

impl Natives {
    /// An empty registry.
    pub fn new() -> Natives {
        Natives::default()
    }

    /// Adds a closure, in place of any native of that name.
    ///
    /// It may take `&mut Call` and then up to eight of `i64`, `f64`, `bool`, `&str`, `String`,
    /// `&Str`, `&[u8]`, `&Json` and `&Value`. The VM checks the count and the types. It may return
    /// `()`, anything that converts into a [`Value`](crate::Value), or a `Result` of these. A panic
    /// fails the run and goes no further.
    pub fn register<Shape, F: NativeFn<Shape>>(&mut self, name: &str, function: F) -> &mut Natives {
        self.insert_foreign(name, Arity::exactly(F::ARGUMENTS), move |call| {
            function.invoke(call, 0)
        })
    }

    /// Adds a closure that takes any number of arguments, and finds them in [`Call::arguments`].
    pub fn register_variadic<R: Return>(
        &mut self,
        name: &str,
        function: impl Fn(&mut Call<'_>) -> R + Send + Sync + 'static,
    ) -> &mut Natives {
        self.insert_foreign(name, Arity::at_least(0), move |call| function(call).deliver(call))
    }

    /// As [`Natives::register`], for a closure that may wait. The HTTP service calls it only on a
    /// thread where that holds nobody up.
    pub fn register_blocking<Shape, F: NativeFn<Shape>>(
        &mut self,
        name: &str,
        function: F,
    ) -> &mut Natives {
        self.register(name, function)
            .0
            .entry(name.to_owned().into())
            .and_modify(|native| native.signature.effect = Effect::Waits);
        self
    }

    /// Adds all of another registry's natives, in place of any with the same names.
    pub fn merge(&mut self, other: &Natives) -> &mut Natives {
        self.0.extend(other.0.clone());
        self
    }

    /// Keeps only these namespaces, such as `"json"`, and single natives, such as `"time.now"`.
    #[must_use]
    pub fn only(mut self, allowed: &[&str]) -> Natives {
        let covers = |name: &str, prefix: &str| {
            name.strip_prefix(prefix).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        self.0.retain(|name, _| allowed.iter().any(|prefix| covers(name, prefix)));
        self
    }

    /// Whether a native has this name.
    pub fn contains(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// The names, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(|name| &**name)
    }

    /// Adds a host's native. It does not report its memory or its work, so after each call we
    /// measure its result and read the clock.
    fn insert_foreign(
        &mut self,
        name: &str,
        arity: Arity,
        function: impl Fn(&mut Call<'_>) -> Result<(), NativeError> + Send + Sync + 'static,
    ) -> &mut Natives {
        let native = Native::new::<false, _>(Signature::foreign(arity), move |call| {
            // A host may keep an argument, or send it to another thread.
            call.arguments().for_each(drop);
            call.run_to_the_end();
            *call.until_pause() = None;
            function(call).and_then(|()| call.charge_result())
        });
        self.0.insert(name.to_owned().into(), native);
        self
    }

    /// Adds one of our own natives. It asks for the memory that it allocates, and reports its work.
    pub(crate) fn define<Shape, F: NativeFn<Shape>>(
        &mut self,
        name: &'static str,
        signature: Signature,
        function: F,
    ) {
        debug_assert_eq!(signature.arity, Arity::exactly(F::ARGUMENTS), "{name}");
        self.define_raw(name, signature, move |call| function.invoke(call, 0));
    }

    /// Adds a native that changes [`Call::subject`]. The closure takes the arguments after it.
    pub(crate) fn define_update<Shape, F: NativeFn<Shape>>(
        &mut self,
        name: &'static str,
        signature: Signature,
        function: F,
    ) {
        debug_assert_eq!(signature.arity, Arity::exactly(1 + F::ARGUMENTS), "{name}");
        self.define_raw_update(name, signature, move |call| function.invoke(call, 1));
    }

    /// As [`Natives::define`], for a native that reads its own arguments.
    pub(crate) fn define_raw<R: Return>(
        &mut self,
        name: &'static str,
        signature: Signature,
        function: impl Fn(&mut Call<'_>) -> R + Send + Sync + 'static,
    ) {
        self.0.insert(name.into(), Native::new::<false, R>(signature, function));
    }

    /// As [`Natives::define_update`], for a native that reads its own arguments.
    pub(crate) fn define_raw_update<R: Return>(
        &mut self,
        name: &'static str,
        signature: Signature,
        function: impl Fn(&mut Call<'_>) -> R + Send + Sync + 'static,
    ) {
        self.0.insert(name.into(), Native::new::<true, R>(signature, function));
    }

    pub(super) fn get(&self, name: &str) -> Option<&Native> {
        self.0.get(name)
    }

    pub(crate) fn signatures(&self) -> Signatures {
        self.0.iter().map(|(name, native)| (name.to_string(), native.signature)).collect()
    }
}

impl fmt::Debug for Natives {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.names()).finish()
    }
}
