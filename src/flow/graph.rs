//! The graph of control flow, with a node for each instruction.
//!
//! A return address is a plain int, so a `ret` can go anywhere. The graph assumes that the program
//! does not tamper with it, so that each `ret` goes back to a call of its own function. Code that
//! relies on this must check it at run time.

use std::ops::{Index, IndexMut};

use hashbrown::HashMap;

use super::explore::{Explored, Start, explore};
use super::inlining::Bodies;
use super::{Code, Instruction};
use crate::isa::{Address, Control};

/// Nodes are numbered in the order of their addresses, with a copy of an inlined function right
/// after its call. Dispatch nodes come last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct NodeId(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct InlinedId(u32);

impl InlinedId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy)]
pub(crate) struct InlinedCall {
    pub site: Address,
    pub outer: Option<InlinedId>,
}

pub(crate) enum NodeKind<'a> {
    Instruction(Instruction<'a>),
    /// The run ends here, or goes on beyond the graph.
    Outside,
    /// The possible targets of a function's `ret`s, or of all jumps through a register. Routing
    /// those jumps through one shared node keeps the number of edges linear.
    Dispatch(Vec<NodeId>),
}

pub(crate) struct Node<'a> {
    pub at: Address,
    pub kind: NodeKind<'a>,
    /// The inlined call whose copy of a function this node belongs to.
    pub inlined: Option<InlinedId>,
    /// Where control goes if it does not jump, and where if it does.
    pub next: Option<NodeId>,
    pub target: Option<NodeId>,
}

impl<'a> Node<'a> {
    pub fn instruction(&self) -> Option<&Instruction<'a>> {
        match &self.kind {
            NodeKind::Instruction(instruction) => Some(instruction),
            NodeKind::Outside | NodeKind::Dispatch(_) => None,
        }
    }

    /// The places that a dispatch node leads to.
    pub fn cases(&self) -> &[NodeId] {
        match &self.kind {
            NodeKind::Dispatch(cases) => cases,
            NodeKind::Instruction(_) | NodeKind::Outside => &[],
        }
    }

    pub fn successors(&self) -> impl Iterator<Item = NodeId> {
        self.next.into_iter().chain(self.target).chain(self.cases().iter().copied())
    }
}

/// One `T` for each node.
pub(crate) struct PerNode<T>(Vec<T>);

impl<T> Index<NodeId> for PerNode<T> {
    type Output = T;

    fn index(&self, id: NodeId) -> &T {
        &self.0[id.0 as usize]
    }
}

impl<T> IndexMut<NodeId> for PerNode<T> {
    fn index_mut(&mut self, id: NodeId) -> &mut T {
        &mut self.0[id.0 as usize]
    }
}

pub(crate) struct Graph<'a> {
    pub nodes: PerNode<Node<'a>>,
    pub root: NodeId,
    pub inlined: Vec<InlinedCall>,
    /// For each node, the representative node of its function.
    pub functions: PerNode<NodeId>,
}

impl<'a> Graph<'a> {
    /// The graph of what can be reached from `start`, or of about `max_size` instructions of it.
    pub fn new(code: &Code<'a>, start: &Start, max_size: usize) -> Graph<'a> {
        Graph::of(code, start, explore(code, start, max_size))
    }

    /// Gives nothing if the graph would be cut short.
    pub fn whole(code: &Code<'a>, start: &Start, max_size: usize) -> Option<Graph<'a>> {
        let explored = explore(code, start, max_size);
        (!explored.is_cut_short).then(|| Graph::of(code, start, explored))
    }

    fn of(code: &Code<'a>, start: &Start, explored: Explored<'a>) -> Graph<'a> {
        let mut builder = Builder {
            nodes: PerNode(Vec::new()),
            ids: HashMap::new(),
            inlined: Vec::new(),
            bodies: explored.bodies,
        };
        for (at, instruction) in explored.addresses {
            builder.add(code, at, instruction, None);
        }
        let root = builder.ids[&(None, start.at)];
        let functions = builder.connect(start, explored.function_values.unwrap_or_default());
        Graph { nodes: builder.nodes, root, inlined: builder.inlined, functions }
    }

    pub fn ids(&self) -> impl DoubleEndedIterator<Item = NodeId> + ExactSizeIterator + use<> {
        (0..self.nodes.0.len() as u32).map(NodeId)
    }

    pub fn per_node<T: Clone>(&self, value: T) -> PerNode<T> {
        PerNode(vec![value; self.nodes.0.len()])
    }

    /// Whether a node is a `call` whose function is inlined.
    pub fn is_inlined_call(&self, id: NodeId) -> bool {
        let node = &self.nodes[id];
        node.instruction().is_some_and(|it| it.effect().control == Control::Call)
            && node.target.is_some_and(|target| self.nodes[target].inlined.is_some())
    }
}

struct Builder<'a> {
    nodes: PerNode<Node<'a>>,
    ids: HashMap<(Option<InlinedId>, Address), NodeId>,
    inlined: Vec<InlinedCall>,
    bodies: Bodies,
}

/// A union-find forest. Nodes that reach each other without a call or a return are one function.
struct Functions(PerNode<NodeId>);

impl Functions {
    fn of(&mut self, mut id: NodeId) -> NodeId {
        while self.0[id] != id {
            self.0[id] = self.0[self.0[id]];
            id = self.0[id];
        }
        id
    }

    fn unite(&mut self, one: NodeId, other: NodeId) {
        let (one, other) = (self.of(one), self.of(other));
        self.0[one.max(other)] = one.min(other);
    }
}

impl<'a> Builder<'a> {
    fn push(&mut self, at: Address, kind: NodeKind<'a>, inlined: Option<InlinedId>) -> NodeId {
        self.nodes.0.push(Node { at, kind, inlined, next: None, target: None });
        NodeId(self.nodes.0.len() as u32 - 1)
    }

    fn add(
        &mut self,
        code: &Code<'a>,
        at: Address,
        instruction: Option<Instruction<'a>>,
        inlined: Option<InlinedId>,
    ) {
        let id =
            self.push(at, instruction.map_or(NodeKind::Outside, NodeKind::Instruction), inlined);
        self.ids.insert((inlined, at), id);
        if let Some(call) = instruction.filter(|it| it.effect().control == Control::Call)
            && let Some(body) = self.bodies.get(code, call.word.target())
        {
            let copy = InlinedId(self.inlined.len() as u32);
            self.inlined.push(InlinedCall { site: at, outer: inlined });
            self.nodes[id].target = Some(NodeId(id.0 + 1));
            for at in &body.addresses {
                self.add(code, *at, code.instruction(*at), Some(copy));
            }
        }
    }

    /// Adds the edges and the dispatch nodes, and tells each node's function.
    fn connect(&mut self, start: &Start, function_values: Vec<Address>) -> PerNode<NodeId> {
        let values = function_values.iter().map(|at| self.ids[&(None, *at)]).collect();
        let computed = self.push(start.at, NodeKind::Dispatch(values), None);
        let mut functions = Functions(PerNode((0..=computed.0).map(NodeId).collect()));
        self.nodes[computed].cases().iter().for_each(|value| functions.unite(computed, *value));

        // Each call, as a node in the callee and the node that it returns to.
        let mut calls = Vec::new();
        let mut returns = Vec::new();
        for id in (0..computed.0).map(NodeId) {
            let node = &self.nodes[id];
            let Some(instruction) = node.instruction() else { continue };
            let here = |at| self.ids[&(node.inlined, at)];
            let (after, label) = (|| here(node.at.next()), || here(instruction.word.target()));
            let mut is_call = false;
            let (next, target) = match instruction.effect().control {
                Control::Next => (Some(after()), None),
                Control::Branch => (Some(after()), Some(label())),
                Control::Jump => (None, Some(label())),
                Control::JumpToRegister => (None, Some(computed)),
                Control::Call if node.target.is_some() => (None, node.target),
                control @ (Control::Call | Control::CallRegister) => {
                    let callee = if control == Control::Call { label() } else { computed };
                    functions.unite(id, after());
                    calls.push((callee, after()));
                    is_call = true;
                    (None, Some(callee))
                }
                Control::Return => {
                    returns.extend(node.inlined.is_none().then_some(id));
                    let call = node.inlined.map(|copy| self.inlined[copy.index()]);
                    (None, call.map(|call| self.ids[&(call.outer, call.site.next())]))
                }
                Control::Stop => (None, None),
            };
            (self.nodes[id].next, self.nodes[id].target) = (next, target);
            let within = next.into_iter().chain(target.filter(|_| !is_call));
            within.for_each(|other| functions.unite(id, other));
        }
        calls.extend(start.returns.iter().filter_map(|(inside, site)| {
            Some((*self.ids.get(&(None, *inside))?, *self.ids.get(&(None, *site))?))
        }));

        let mut sites: HashMap<NodeId, Vec<NodeId>> = HashMap::new();
        for (callee, site) in calls {
            sites.entry(functions.of(callee)).or_default().push(site);
        }
        let mut dispatchers = HashMap::new();
        for id in returns {
            let function = functions.of(id);
            let dispatcher = *dispatchers.entry(function).or_insert_with(|| {
                let mut sites = sites.remove(&function).unwrap_or_default();
                sites.sort_unstable();
                sites.dedup();
                functions.0.0.push(function);
                self.push(start.at, NodeKind::Dispatch(sites), None)
            });
            self.nodes[id].target = Some(dispatcher);
        }
        PerNode((0..self.nodes.0.len() as u32).map(|id| functions.of(NodeId(id))).collect())
    }
}
