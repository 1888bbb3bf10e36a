//! Keeps JSON within its depth limit, at almost no cost to an update.
//!
//! A container holds only an upper bound on its depth: a deeper child raises it, and losing a child
//! does not lower it. When a bound reaches the limit, we measure the real depth, and remember that
//! until the container next changes.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::error::MAX_DEPTH;
use super::headers::Nesting;
use super::{Allowance, Json, JsonError, Node};

impl Nesting {
    /// Takes note of a child that is new, or takes another's place.
    #[inline(always)]
    pub(super) fn admit(&mut self, child: &Json) {
        self.forget();
        if let Some(inner) = child.nesting() {
            let deepest = self.deepest.get_mut();
            *deepest = inner.depth().max(*deepest);
        }
    }

    /// Takes note that a child is gone.
    #[inline(always)]
    pub(super) fn forget(&mut self) {
        *self.is_exact.get_mut() = false;
    }

    /// The container's own depth, at most.
    #[inline(always)]
    fn depth(&self) -> u8 {
        self.deepest.load(Relaxed) + 1
    }

    /// For a copy of the container.
    pub(super) fn copy(&self) -> Nesting {
        Nesting { deepest: self.deepest.load(Relaxed).into(), is_exact: false.into() }
    }
}

/// A JSON value that is shallow enough to go into a container.
pub(crate) struct Child(pub(super) Json);

impl Child {
    pub const NULL: Child = Child(Json::NULL);
}

impl From<super::Str> for Child {
    #[inline(always)]
    fn from(text: super::Str) -> Child {
        Child(text.into())
    }
}

impl Json {
    #[inline(always)]
    fn nesting(&self) -> Option<&Nesting> {
        self.as_array()
            .map(|array| array.extra())
            .or_else(|| Some(&self.as_object()?.extra().nesting))
    }

    #[inline(always)]
    pub(crate) fn is_container(&self) -> bool {
        self.nesting().is_some()
    }

    #[inline(always)]
    pub(super) fn is_surely_shallow(&self) -> bool {
        self.nesting().is_none_or(|nesting| nesting.depth() < MAX_DEPTH)
    }

    /// Returns `None` if the depth bound is at the limit, so that the real depth must be measured.
    #[inline(always)]
    pub(crate) fn into_child_quickly(self) -> Option<Child> {
        self.is_surely_shallow().then_some(Child(self))
    }

    #[inline]
    pub(crate) fn into_child<A: Allowance>(self, allowance: &mut A) -> Result<Child, A::Refusal> {
        self.into_descendant(1, allowance)
    }

    /// As [`Json::into_child`], for a place this many containers deep.
    #[inline]
    pub(crate) fn into_descendant<A: Allowance>(
        self,
        levels: usize,
        allowance: &mut A,
    ) -> Result<Child, A::Refusal> {
        let fits = |depth: u8| usize::from(depth) + levels <= usize::from(MAX_DEPTH);
        if fits(self.nesting().map_or(0, Nesting::depth)) || fits(self.measure(allowance)?) {
            return Ok(Child(self));
        }
        Err(JsonError::TooDeep.into())
    }

    /// The exact depth: 0 for a scalar.
    fn measure<A: Allowance>(&self, allowance: &mut A) -> Result<u8, A::Refusal> {
        let Some(nesting) = self.nesting() else { return Ok(0) };
        if !nesting.is_exact.load(Acquire) {
            let mut deepest = 0;
            let visit = |child: &Json| {
                deepest = deepest.max(child.measure(allowance)?);
                allowance.work(size_of::<Json>())
            };
            match self.node() {
                Node::Object(object) => object.unordered().map(|it| it.1).try_for_each(visit)?,
                _ => self.items().unwrap_or_default().iter().try_for_each(visit)?,
            }
            nesting.deepest.store(deepest, Relaxed);
            nesting.is_exact.store(true, Release);
        }
        Ok(nesting.depth())
    }
}
