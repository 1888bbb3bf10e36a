//! Where the flags may still be read.

use super::{Graph, PerNode};
use crate::isa::Access;

/// For each node, whether a jump may read the flags before they are next set.
///
/// Every node starts as live and a pass only proves nodes dead, so the result is safe without
/// reaching a fixed point. Two passes settle ordinary loops. The flags stay live outside the graph
/// and at dispatch nodes, where anything may follow.
pub(crate) fn live_flags(graph: &Graph<'_>) -> PerNode<bool> {
    let mut is_live = graph.per_node(true);
    for id in graph.ids().rev().chain(graph.ids().rev()) {
        let node = &graph.nodes[id];
        let Some(instruction) = node.instruction() else { continue };
        is_live[id] = match instruction.effect().flags {
            Some(Access::Read | Access::Update) => true,
            Some(Access::Write) => false,
            None => node.successors().any(|next| is_live[next]),
        };
    }
    is_live
}
