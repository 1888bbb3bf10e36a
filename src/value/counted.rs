//! A reference-counted vector in one allocation: a header, and the items right after it.
//!
//! An atomic instruction costs as much as a whole `json.get`, and a VM runs on one thread at a
//! time. So, as in Lean's runtime, a count is changed with plain instructions while it is positive.
//! Before a value can reach another thread it is *published*: its count is negated, and from then
//! on changed atomically. See [`Value::publish`](super::Value::publish) for who must do that.

#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::mem::offset_of;
use std::ops::Deref;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicIsize, fence};
use std::{ptr, slice};

/// The first capacity of a vector that grows.
const FIRST_CAPACITY: usize = 4;

#[repr(C)]
struct Header<Extra> {
    count: Count,
    length: usize,
    capacity: usize,
    extra: Extra,
}

/// How many references there are, negated once the vector is published.
#[repr(transparent)]
pub(super) struct Count(AtomicIsize);

impl Count {
    #[inline(always)]
    pub fn retain(&self) {
        match self.0.load(Relaxed) {
            count @ 0.. => self.0.store(count + 1, Relaxed),
            _ => {
                std::hint::cold_path();
                self.0.fetch_sub(1, Relaxed);
            }
        }
    }

    #[inline(always)]
    pub fn has_other_local_holders(&self) -> bool {
        self.0.load(Relaxed) > 1
    }

    /// Gives a reference up if that is a plain decrement, and returns whether it did.
    #[inline(always)]
    pub fn release_quickly(&self) -> bool {
        let count = self.0.load(Relaxed);
        if count > 1 {
            self.0.store(count - 1, Relaxed);
        }
        count > 1
    }

    /// Gives a reference up, and returns whether it was the last.
    #[inline(always)]
    fn release(&self) -> bool {
        if self.0.load(Relaxed) > 0 {
            return !self.release_quickly();
        }
        let was_last = self.0.fetch_add(1, Release) == -1;
        fence(Acquire);
        was_last
    }
}

/// One reference to a vector of `Item`s with an `Extra` in its header.
///
/// The address is a `u64` on every target, so that a value's second word can be borrowed as this.
#[repr(transparent)]
pub(crate) struct Counted<Extra, Item>(u64, PhantomData<(Extra, Item)>);

/// The only reference, through which the vector can change.
#[repr(transparent)]
pub(crate) struct Owned<Extra, Item>(Counted<Extra, Item>);

impl<Extra, Item> Counted<Extra, Item> {
    /// Where machine code finds the parts. The count is first.
    pub(super) const LENGTH: usize = offset_of!(Header<Extra>, length);
    pub(super) const CAPACITY: usize = offset_of!(Header<Extra>, capacity);
    pub(super) const EXTRA: usize = offset_of!(Header<Extra>, extra);
    pub(super) const ITEMS: usize = size_of::<Header<Extra>>().next_multiple_of(align_of::<Item>());

    #[inline(always)]
    fn layout(capacity: usize) -> Layout {
        let size = capacity.saturating_mul(size_of::<Item>()).saturating_add(Self::ITEMS);
        let align = align_of::<Header<Extra>>().max(align_of::<Item>());
        Layout::from_size_align(size, align).expect("the capacity fits in memory")
    }

    #[inline(always)]
    fn start(&self) -> *mut Header<Extra> {
        ptr::with_exposed_provenance_mut(self.address())
    }

    #[inline(always)]
    fn header(&self) -> &Header<Extra> {
        // SAFETY: this reference keeps the allocation alive.
        unsafe { &*self.start() }
    }

    #[inline(always)]
    fn first_item(&self) -> *mut Item {
        self.start().wrapping_byte_add(Self::ITEMS).cast()
    }

    /// Tells this vector from any other that is alive.
    #[inline(always)]
    pub(super) fn address(&self) -> usize {
        self.0 as usize
    }

    #[inline(always)]
    pub(super) fn as_slice(&self) -> &[Item] {
        // SAFETY: that many items are initialised, and they change only through an `Owned`.
        unsafe { slice::from_raw_parts(self.first_item(), self.header().length) }
    }

    #[inline(always)]
    pub(super) fn capacity(&self) -> usize {
        self.header().capacity
    }

    #[inline(always)]
    pub(super) fn extra(&self) -> &Extra {
        &self.header().extra
    }

    #[inline(always)]
    pub fn is_unique(&self) -> bool {
        let count = self.header().count.0.load(Acquire);
        count == 1 || count == -1
    }

    #[inline(always)]
    pub(super) fn is_published(&self) -> bool {
        self.header().count.0.load(Relaxed) < 0
    }

    /// Makes the count atomic, and returns whether it was not yet.
    pub(super) fn publish_count(&self) -> bool {
        let count = self.header().count.0.load(Relaxed);
        if count > 0 {
            self.header().count.0.store(-count, Relaxed);
        }
        count > 0
    }

    /// The vector to change, if nothing else refers to it.
    #[inline(always)]
    pub fn owned(&mut self) -> Option<&mut Owned<Extra, Item>> {
        // SAFETY: `Owned` is transparent, and this is the only reference.
        self.is_unique().then(|| unsafe { &mut *ptr::from_mut(self).cast() })
    }

    /// As [`Counted::owned`], but only if the vector is not published.
    #[inline(always)]
    pub(super) fn owned_locally(&mut self) -> Option<&mut Owned<Extra, Item>> {
        let is_local = self.header().count.0.load(Relaxed) == 1;
        // SAFETY: as in `owned`.
        is_local.then(|| unsafe { &mut *ptr::from_mut(self).cast() })
    }

    /// The vector to change, after replacing it by its `copy` if something else refers to it.
    #[inline(always)]
    pub(super) fn owned_or(
        &mut self,
        copy: impl FnOnce(&Self) -> Owned<Extra, Item>,
    ) -> &mut Owned<Extra, Item> {
        if !self.is_unique() {
            *self = copy(self).0;
        }
        // SAFETY: as in `owned`.
        unsafe { &mut *ptr::from_mut(self).cast() }
    }
}

impl<Extra, Item> Drop for Counted<Extra, Item> {
    #[inline]
    fn drop(&mut self) {
        if !self.header().count.release() {
            return;
        }
        let (length, layout) = (self.header().length, Self::layout(self.capacity()));
        // SAFETY: this was the last reference, and the layout is the one that was allocated.
        unsafe {
            ptr::drop_in_place(ptr::slice_from_raw_parts_mut(self.first_item(), length));
            ptr::drop_in_place(self.start());
            alloc::dealloc(self.start().cast(), layout);
        }
    }
}

impl<Extra, Item> Deref for Owned<Extra, Item> {
    type Target = Counted<Extra, Item>;

    #[inline(always)]
    fn deref(&self) -> &Counted<Extra, Item> {
        &self.0
    }
}

/// The address of a new allocation. Aborts if the allocator returned null.
#[inline(always)]
fn address_of(start: *mut u8, layout: Layout) -> u64 {
    if start.is_null() {
        alloc::handle_alloc_error(layout);
    }
    start.expose_provenance() as u64
}

impl<Extra: Default, Item> Default for Owned<Extra, Item> {
    #[inline]
    fn default() -> Self {
        Owned::with_capacity(FIRST_CAPACITY)
    }
}

impl<Extra, Item> Owned<Extra, Item> {
    #[inline]
    pub fn with_capacity(capacity: usize) -> Self
    where
        Extra: Default,
    {
        let layout = Counted::<Extra, Item>::layout(capacity);
        let header =
            Header { count: Count(1.into()), length: 0, capacity, extra: Extra::default() };
        // SAFETY: the layout has room for a header, so it is not empty.
        unsafe {
            let vector = Counted(address_of(alloc::alloc(layout), layout), PhantomData);
            ptr::write(vector.start(), header);
            Owned(vector)
        }
    }

    /// Turns this reference into a bare address, without releasing it.
    #[inline(always)]
    pub(super) fn into_address(self) -> u64 {
        std::mem::ManuallyDrop::new(self).0.0
    }

    #[inline(always)]
    fn header_mut(&mut self) -> &mut Header<Extra> {
        // SAFETY: nothing else refers to the allocation.
        unsafe { &mut *self.start() }
    }

    #[inline(always)]
    pub(super) fn extra_mut(&mut self) -> &mut Extra {
        &mut self.header_mut().extra
    }

    #[inline(always)]
    pub(super) fn as_mut_slice(&mut self) -> &mut [Item] {
        // SAFETY: that many items are initialised, and nothing else refers to them.
        unsafe { slice::from_raw_parts_mut(self.first_item(), self.header().length) }
    }

    #[inline(always)]
    pub(super) fn parts_mut(&mut self) -> (&mut Extra, &mut [Item]) {
        let items = ptr::from_mut(self.as_mut_slice());
        // SAFETY: the items lie after the header, so the two do not overlap.
        (self.extra_mut(), unsafe { &mut *items })
    }

    #[inline(always)]
    pub(super) fn reserve(&mut self, extra: usize) {
        let Header { length, capacity, .. } = *self.header();
        if capacity - length < extra {
            self.resize(length.saturating_add(extra).max(2 * capacity).max(FIRST_CAPACITY));
        }
    }

    /// Gives memory back if more than half of it is unused.
    #[inline]
    pub fn shrink(&mut self) {
        let Header { length, capacity, .. } = *self.header();
        if capacity > FIRST_CAPACITY && capacity / 2 > length {
            self.resize(length);
        }
    }

    /// The capacity must be at least the length.
    #[inline(never)]
    fn resize(&mut self, capacity: usize) {
        let [old, new] = [self.capacity(), capacity].map(Counted::<Extra, Item>::layout);
        // SAFETY: `old` is the allocation's layout, and no other reference holds its address.
        self.0.0 = address_of(unsafe { alloc::realloc(self.start().cast(), old, new.size()) }, new);
        self.header_mut().capacity = capacity;
    }

    #[inline(always)]
    pub(super) fn append(&mut self, item: Item) {
        self.reserve(1);
        let length = self.header().length;
        // SAFETY: there is room.
        unsafe { self.first_item().add(length).write(item) };
        self.header_mut().length = length + 1;
    }

    /// Makes an item and appends it, if there is room.
    #[inline(always)]
    pub(super) fn append_in_place(&mut self, make: impl FnOnce(&mut Extra) -> Item) -> Option<()> {
        let length = Some(self.header().length).filter(|length| *length < self.capacity())?;
        // SAFETY: there is room.
        unsafe { self.first_item().add(length).write(make(self.extra_mut())) };
        self.header_mut().length = length + 1;
        Some(())
    }

    #[inline(always)]
    pub(super) fn append_clones(&mut self, items: &[Item])
    where
        Item: Clone,
    {
        self.reserve(items.len());
        let length = self.header().length;
        for (index, item) in items.iter().enumerate() {
            // SAFETY: there is room.
            unsafe { self.first_item().add(length + index).write(item.clone()) };
        }
        self.header_mut().length = length + items.len();
    }

    #[inline(always)]
    pub(super) fn insert_at(&mut self, at: usize, item: Item) {
        self.reserve(1);
        let later = self.as_slice()[at..].len();
        // SAFETY: there is room to move the later items up, which leaves their first place unused.
        unsafe {
            let place = self.first_item().add(at);
            if later > 0 {
                place.copy_to(place.add(1), later);
            }
            place.write(item);
        }
        self.header_mut().length += 1;
    }

    pub(super) fn take_last(&mut self) -> Option<Item> {
        let length = self.header().length.checked_sub(1)?;
        self.header_mut().length = length;
        // SAFETY: the item was initialised, and no longer counts as such.
        Some(unsafe { self.first_item().add(length).read() })
    }
}

impl<Extra> Owned<Extra, u8> {
    #[inline(always)]
    pub(super) fn append_bytes(&mut self, bytes: &[u8]) {
        self.reserve(bytes.len());
        let length = self.header().length;
        // SAFETY: there is room, and nothing else can borrow from this vector.
        unsafe {
            self.first_item().add(length).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len())
        };
        self.header_mut().length = length + bytes.len();
    }

    /// For each `(word, count)`, appends the first `count` bytes of the little-endian word. It
    /// stores the whole word, which is quicker than a copy of variable length.
    #[inline(always)]
    pub(super) fn append_words<const N: usize>(&mut self, pieces: [(u64, usize); N]) {
        self.reserve(N * size_of::<u64>());
        let (start, mut length) = (self.first_item(), self.header().length);
        for (bytes, count) in pieces {
            // SAFETY: there is room.
            unsafe { start.add(length).cast::<u64>().write_unaligned(bytes.to_le()) };
            length += count.min(size_of::<u64>());
        }
        self.header_mut().length = length;
    }
}
