//! What is known or assumed about a region's code before any of it is written.

use hashbrown::HashSet;

use crate::flow::{Graph, NodeId, PerNode, RegisterTypes, infer_types, live_flags};
use crate::isa::{Address, Control, Register, Written};
use crate::value::types::{ANY, FLOAT, INT, NUMBER, Types};

/// How many instructions ahead to look for the use of a value that was just loaded.
const LOOKAHEAD: usize = 24;

/// The loads whose types are not to be guessed, since a guess was wrong before.
#[derive(Clone, Default)]
pub(super) struct WrongGuesses {
    pub addresses: HashSet<Address>,
    pub are_too_many: bool,
}

pub(super) struct Plan<'a> {
    pub graph: Graph<'a>,
    /// The nodes that a run can reach, in order.
    pub order: Vec<NodeId>,
    types: PerNode<Option<RegisterTypes>>,
    /// The guessed type of each loaded value (see `Instruction::fetches`). A guard checks it.
    pub guesses: PerNode<Types>,
    pub flags_live: PerNode<bool>,
    /// Whether a node can be reached other than straight from the one before it.
    pub is_join: PerNode<bool>,
    /// Whether a node is the target of a backward edge. The fuel is tested only at such nodes.
    pub is_checkpoint: PerNode<bool>,
    /// The most instructions that can run between two tests of the fuel.
    pub longest_run: u32,
}

impl<'a> Plan<'a> {
    /// `seen` is what the registers held when the root was found hot.
    pub fn new(graph: Graph<'a>, seen: RegisterTypes, wrong: &WrongGuesses) -> Plan<'a> {
        let mut guesses = graph.per_node(ANY);
        for id in graph.ids().filter(|_| !wrong.are_too_many) {
            if !wrong.addresses.contains(&graph.nodes[id].at) {
                guesses[id] = guess(&graph, id).unwrap_or(ANY);
            }
        }
        let types = infer_types(&graph, relevant(&graph, seen), |id| guesses[id]);
        let order: Vec<NodeId> = graph.ids().filter(|id| types[*id].is_some()).collect();

        let (mut is_join, mut is_checkpoint) = (graph.per_node(false), graph.per_node(false));
        is_join[graph.root] = true;
        for (position, id) in order.iter().enumerate() {
            let node = &graph.nodes[*id];
            for next in node.successors() {
                let is_straight =
                    order.get(position + 1) == Some(&next) && node.next != node.target;
                is_join[next] |= !is_straight;
                is_checkpoint[next] |= next <= *id;
            }
        }
        let (mut run, mut longest_run) = (graph.per_node(0), 0);
        for id in order.iter().rev() {
            let onward = graph.nodes[*id].successors().filter(|next| !is_checkpoint[*next]);
            let length = onward.map(|next| run[next]).max().unwrap_or(0);
            run[*id] = length + u32::from(graph.nodes[*id].instruction().is_some());
            longest_run = longest_run.max(run[*id]);
        }
        let flags_live = live_flags(&graph);
        Plan { graph, order, types, guesses, flags_live, is_join, is_checkpoint, longest_run }
    }

    /// The types before a node.
    pub fn types(&self, id: NodeId) -> RegisterTypes {
        self.types[id].unwrap_or(RegisterTypes::UNKNOWN)
    }
}

/// Keeps the types of only those registers that the region touches. Assuming the type of any other
/// would gain nothing, and could make the check on entry fail.
fn relevant(graph: &Graph<'_>, seen: RegisterTypes) -> RegisterTypes {
    let mut assumed = RegisterTypes::UNKNOWN;
    for instruction in graph.ids().filter_map(|id| graph.nodes[id].instruction()) {
        let touched =
            instruction.reads().map(|(register, _)| register).chain(instruction.destination());
        touched.for_each(|register| assumed[register] = seen[register]);
    }
    assumed
}

/// A loaded value most likely has the type that its next use calls for. Float arithmetic takes
/// ints too, but is seldom given one from memory.
fn guess(graph: &Graph<'_>, load: NodeId) -> Option<Types> {
    let instruction = graph.nodes[load].instruction()?;
    let loaded: Register = instruction.destination().filter(|_| instruction.fetches())?;
    let mut id = graph.nodes[load].next?;
    for _ in 0..LOOKAHEAD {
        let node = &graph.nodes[id];
        let instruction = node.instruction()?;
        // `neg` and natives take any number without making it a float, so they give no hint.
        let gives_a_float =
            instruction.call.is_none() && instruction.effect().result != Some(Written::LikeB);
        for (_, wanted) in instruction.reads().filter(|(register, _)| *register == loaded) {
            match wanted {
                INT => return Some(INT),
                NUMBER if gives_a_float => return Some(FLOAT),
                _ => {}
            }
        }
        if instruction.destination() == Some(loaded)
            || instruction.effect().control == Control::Branch
        {
            return None;
        }
        id = node.next.or(node.target)?;
    }
    None
}
