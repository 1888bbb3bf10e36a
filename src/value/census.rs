//! Measures the memory that values hold, counting what they share once.

use hashbrown::HashSet;

use super::{Array, Bytes, Json, Node, Object, Str, Value};

/// How many values are visited between two calls of `must_stop`: a millisecond's worth at worst.
const VISITS_PER_POLL: usize = 1 << 14;

pub(crate) struct Census<'a> {
    seen: HashSet<usize>,
    must_stop: &'a mut dyn FnMut() -> bool,
    pub bytes: usize,
    /// How many values were looked at, which is what the census cost.
    pub visits: usize,
}

/// The census was told to stop, and its figures are too low.
pub(crate) struct Unfinished;

impl<'a> Census<'a> {
    pub fn new(must_stop: &'a mut dyn FnMut() -> bool) -> Census<'a> {
        Census { seen: HashSet::new(), must_stop, bytes: 0, visits: 0 }
    }

    /// The bytes that a value holds, leaving out any of the `counted` values that it contains.
    pub fn of<'v>(value: &Value, counted: impl Iterator<Item = &'v Value>) -> usize {
        let never = &mut || false;
        let mut census = Census::new(never);
        if value.packed().map_or(value.as_bytes().is_some(), |json| json.0.is_counted()) {
            census.seen.extend(counted.filter_map(shared_address));
            let _ = census.add(value);
        }
        census.bytes
    }

    pub fn add(&mut self, value: &Value) -> Result<(), Unfinished> {
        if let Value::Bytes(bytes) = value
            && shared_address(value).is_none_or(|address| self.seen.insert(address))
        {
            self.bytes += Bytes::cost(bytes.len());
        }
        value.packed().map_or(Ok(()), |json| self.add_json(json))
    }

    #[inline(always)]
    fn add_json(&mut self, json: &Json) -> Result<(), Unfinished> {
        self.visits += 1;
        if self.visits.is_multiple_of(VISITS_PER_POLL) && (self.must_stop)() {
            return Err(Unfinished);
        }
        if json.0.is_counted() { self.add_allocation(json) } else { Ok(()) }
    }

    fn add_allocation(&mut self, json: &Json) -> Result<(), Unfinished> {
        if json.shared_address().is_some_and(|address| !self.seen.insert(address)) {
            return Ok(());
        }
        self.bytes += own_bytes(json);
        for_each_child(json, |child| self.add_json(child))
    }
}

fn shared_address(value: &Value) -> Option<usize> {
    match value {
        Value::Bytes(bytes) => (!bytes.buffer().is_unique()).then(|| bytes.buffer().address()),
        _ => value.packed()?.shared_address(),
    }
}

/// The bytes of the value's own allocation, without what its children hold.
fn own_bytes(json: &Json) -> usize {
    match json.node() {
        Node::Null | Node::Bool(_) | Node::Int(_) | Node::Large(_) | Node::Float(_) => 0,
        Node::Str(text) => Str::cost(text.len()),
        Node::Array(array) => Array::cost(array.items().len()),
        Node::Object(object) => Object::cost(object.len()),
    }
}

/// Keys count as children here.
#[inline(always)]
fn for_each_child(
    json: &Json,
    mut visit: impl FnMut(&Json) -> Result<(), Unfinished>,
) -> Result<(), Unfinished> {
    match json.as_object() {
        Some(object) => object
            .unordered()
            .try_for_each(|(key, value)| visit(key.as_json()).and_then(|()| visit(value))),
        None => json.items().unwrap_or_default().iter().try_for_each(visit),
    }
}
