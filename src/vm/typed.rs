//! Turns a closure with typed parameters into a native.
//!
//! These traits are public so that they can bound [`Natives::register`](crate::Natives::register),
//! and unnameable so that they can change.

use super::argument::Argument;
use super::call::Call;
use super::error::NativeError;
use crate::value::Value;

/// A type that a native can return.
pub trait Return {
    fn deliver(self, call: &mut Call<'_>) -> Result<(), NativeError>;
}

impl Return for () {
    #[inline(always)]
    fn deliver(self, _: &mut Call<'_>) -> Result<(), NativeError> {
        Ok(())
    }
}

impl<T: Into<Value>> Return for T {
    #[inline(always)]
    fn deliver(self, call: &mut Call<'_>) -> Result<(), NativeError> {
        call.result = Some(self.into());
        Ok(())
    }
}

impl<T: Return, E: Into<NativeError>> Return for Result<T, E> {
    #[inline(always)]
    fn deliver(self, call: &mut Call<'_>) -> Result<(), NativeError> {
        self.map_err(Into::into)?.deliver(call)
    }
}

/// A closure that can be a native. `Shape` only tells the implementations apart.
#[diagnostic::on_unimplemented(
    message = "this closure cannot be a native",
    note = "it may take `&mut Call` and then up to eight of `i64`, `f64`, `bool`, `&str`, `String`, `&Str`, `&[u8]`, `&Json` and `&Value`, each with its type written out",
    note = "it may return `()`, anything that converts into a `Value`, or a `Result` of these"
)]
pub trait NativeFn<Shape>: Send + Sync + 'static {
    const ARGUMENTS: usize;

    /// Calls the closure with the arguments from position `first` on.
    fn invoke(&self, call: &mut Call<'_>, first: usize) -> Result<(), NativeError>;
}

pub struct WithCall;

macro_rules! native_fns {
    ($($A:ident $position:tt)*) => {
        // The first `Fn` bound infers the parameters' types, and the second lets them borrow.
        impl<F, R: Return, $($A: Argument),*> NativeFn<fn($($A),*) -> R> for F
        where
            F: Fn($($A),*) -> R + for<'a> Fn($($A::Borrowed<'a>),*) -> R + Send + Sync + 'static,
        {
            const ARGUMENTS: usize = <[usize]>::len(&[$($position),*]);

            #[inline(always)]
            #[allow(non_snake_case, unused_variables)]
            fn invoke(&self, call: &mut Call<'_>, first: usize) -> Result<(), NativeError> {
                #[inline(always)]
                fn apply<R, $($A),*>(f: impl Fn($($A),*) -> R, ($($A,)*): ($($A,)*)) -> R {
                    f($($A),*)
                }
                apply(self, ($(call.argument::<$A>(first + $position)?,)*)).deliver(call)
            }
        }

        impl<F, R: Return, $($A: Argument),*> NativeFn<(WithCall, fn($($A),*) -> R)> for F
        where
            F: Fn(&mut Call<'_>, $($A),*) -> R + Send + Sync + 'static,
            F: for<'a> Fn(&mut Call<'_>, $($A::Borrowed<'a>),*) -> R,
        {
            const ARGUMENTS: usize = <[usize]>::len(&[$($position),*]);

            #[inline(always)]
            #[allow(non_snake_case, unused_variables)]
            fn invoke(&self, call: &mut Call<'_>, first: usize) -> Result<(), NativeError> {
                #[inline(always)]
                fn apply<R, $($A),*>(
                    f: impl Fn(&mut Call<'_>, $($A),*) -> R,
                    call: &mut Call<'_>,
                    ($($A,)*): ($($A,)*),
                ) -> R {
                    f(call, $($A),*)
                }
                let arguments = ($(call.argument::<$A>(first + $position)?,)*);
                apply(self, call, arguments).deliver(call)
            }
        }
    };
}

native_fns!();
native_fns!(A 0);
native_fns!(A 0 B 1);
native_fns!(A 0 B 1 C 2);
native_fns!(A 0 B 1 C 2 D 3);
native_fns!(A 0 B 1 C 2 D 3 E 4);
native_fns!(A 0 B 1 C 2 D 3 E 4 G 5);
native_fns!(A 0 B 1 C 2 D 3 E 4 G 5 H 6);
native_fns!(A 0 B 1 C 2 D 3 E 4 G 5 H 6 I 7);
