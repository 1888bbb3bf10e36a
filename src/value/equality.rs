//! Compares JSON values in time and memory that are linear in the memory that they hold.
//!
//! With shared children, a small value can unfold into 2¹²⁸ nodes. So we keep classes of
//! allocations that were found equal, and never compare two members of one class. This is Hopcroft
//! and Karp's method.

use hashbrown::HashMap;

use super::allowance::Unlimited;
use super::{Allowance, Json, Node};

/// A union-find forest over addresses. It maps each address that is not a root to its parent.
#[derive(Default)]
struct Classes(HashMap<usize, usize>);

impl Classes {
    fn root(&mut self, mut address: usize) -> usize {
        while let Some(&parent) = self.0.get(&address) {
            let Some(&grandparent) = self.0.get(&parent) else { return parent };
            // Halving the path keeps later searches short.
            self.0.insert(address, grandparent);
            address = grandparent;
        }
        address
    }

    /// Returns whether the two were in different classes.
    fn unite(&mut self, left: usize, right: usize) -> bool {
        let (left, right) = (self.root(left), self.root(right));
        if left != right {
            self.0.insert(left, right);
        }
        left != right
    }

    /// Two allocations are put in one class before they are compared. That is safe because any
    /// difference ends the whole comparison.
    fn are_equal<A: Allowance>(
        &mut self,
        left: &Json,
        right: &Json,
        allowance: &mut A,
    ) -> Result<bool, A::Refusal> {
        allowance.work(size_of::<Json>())?;
        if left.0.is_same(&right.0) {
            return Ok(true);
        }
        if !left.0.is_counted() || !right.0.is_counted() {
            return Ok(left.as_text().is_some() && left.as_text() == right.as_text());
        }
        if left.0.kind() != right.0.kind() || left.length() != right.length() {
            return Ok(false);
        }
        let may_recur = left.shared_address().or(right.shared_address()).is_some();
        if may_recur && !self.unite(left.0.tail() as usize, right.0.tail() as usize) {
            return Ok(true);
        }
        match (left.node(), right.node()) {
            (Node::Array(left), Node::Array(right)) => {
                for (left, right) in left.items().iter().zip(right.items()) {
                    if !self.are_equal(left, right, allowance)? {
                        return Ok(false);
                    }
                }
            }
            (Node::Object(left), Node::Object(right)) => {
                for (key, left) in left.unordered() {
                    allowance.work(key.len())?;
                    let Some(right) = right.get(key) else { return Ok(false) };
                    if !self.are_equal(left, right, allowance)? {
                        return Ok(false);
                    }
                }
            }
            _ => {
                allowance.work(left.length().unwrap_or(0))?;
                return Ok(left.as_str() == right.as_str());
            }
        }
        Ok(true)
    }
}

impl Json {
    pub(crate) fn equals<A: Allowance>(
        &self,
        other: &Json,
        allowance: &mut A,
    ) -> Result<bool, A::Refusal> {
        Classes::default().are_equal(self, other, allowance)
    }
}

impl PartialEq for Json {
    fn eq(&self, other: &Json) -> bool {
        self.equals(other, &mut Unlimited).is_ok_and(|are_equal| are_equal)
    }
}

impl Eq for Json {}
