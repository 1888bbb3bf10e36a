//! `json.sort`

use std::cmp::Ordering;

use super::arguments::items;
use crate::value::{Allowance, Array, Json, Node, OwnedArray, Str};
use crate::vm::{Call, NativeError};

#[derive(Debug, thiserror::Error)]
#[error("cannot sort by the {kind} at index {index}")]
struct Unsortable {
    kind: &'static str,
    index: usize,
}

#[derive(Clone, Copy)]
struct Entry<'a> {
    key: &'a Json,
    item: &'a Json,
}

pub(super) fn sort(call: &mut Call<'_>) -> Result<Json, NativeError> {
    let (items, field, null) = (items(call)?, call.optional::<&Str>(1)?, Json::NULL);
    call.charge(Array::cost(items.len()) + items.len() * size_of::<Entry<'_>>() * 3 / 2)?;
    let mut entries = Vec::with_capacity(items.len());
    for (index, item) in items.iter().enumerate() {
        call.work(Array::ITEM_BYTES + field.map_or(0, |name| name.len()))?;
        let key = field.map_or(item, |name| item.field(name).unwrap_or(&null));
        if key.is_container() {
            return Err(Unsortable { kind: key.type_name(), index }.into());
        }
        entries.push(Entry { key, item });
    }
    merge_sort(call, &mut entries, &mut Vec::with_capacity(items.len() / 2))?;
    Ok(OwnedArray::of_items(entries.iter().map(|entry| entry.item)).into())
}

/// The standard library's sort cannot be stopped at a deadline.
fn merge_sort<'a>(
    call: &mut Call<'_>,
    entries: &mut [Entry<'a>],
    scratch: &mut Vec<Entry<'a>>,
) -> Result<(), NativeError> {
    if entries.len() < 2 {
        return Ok(());
    }
    let middle = entries.len() / 2;
    merge_sort(call, &mut entries[..middle], scratch)?;
    merge_sort(call, &mut entries[middle..], scratch)?;
    scratch.clear();
    scratch.extend_from_slice(&entries[..middle]);
    let (mut left, mut right) = (0, middle);
    while let Some(&lower) = scratch.get(left) {
        call.work(Array::ITEM_BYTES + lower.key.as_str().map_or(0, str::len))?;
        let at = left + right - middle;
        match entries.get(right).filter(|upper| compare(upper.key, lower.key).is_lt()) {
            Some(&upper) => (entries[at], right) = (upper, right + 1),
            None => (entries[at], left) = (lower, left + 1),
        }
    }
    Ok(())
}

#[inline(always)]
fn compare(left: &Json, right: &Json) -> Ordering {
    match (left.node(), right.node()) {
        (Node::Int(left), Node::Int(right)) => left.cmp(&right),
        (Node::Str(left), Node::Str(right)) => left.cmp(right),
        (left, right) => rank(left).partial_cmp(&rank(right)).unwrap_or(Ordering::Equal),
    }
}

/// A sort key: the kind, the nearest float, and an integer's difference from that float. The last
/// part makes large integers compare exactly.
fn rank(node: Node<'_>) -> (u8, f64, i128) {
    let integer = |int: i128| (2, int as f64, int - int as f64 as i128);
    match node {
        Node::Null => (0, 0.0, 0),
        Node::Bool(bool) => (1, 0.0, bool.into()),
        Node::Int(int) => integer(int.into()),
        Node::Large(int) => integer(int.into()),
        Node::Float(float) => (2, float, 0),
        Node::Str(_) | Node::Array(_) | Node::Object(_) => (3, 0.0, 0),
    }
}
