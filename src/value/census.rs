//! Measures the memory that values hold, counting what they share once.

use hashbrown::HashSet;
use triomphe::Arc;

use super::{Json, Node, Str, Value};

#[derive(Default)]
pub(crate) struct Census {
    seen: HashSet<usize>,
    pub bytes: usize,
    /// How many children of containers were looked at, which is what the census cost.
    pub visits: usize,
}

pub(super) fn shared_identity<T>(shared: &Arc<T>) -> Option<usize> {
    (!shared.is_unique()).then(|| Arc::as_ptr(shared).addr())
}

impl Census {
    /// The bytes that one value holds.
    pub fn of(value: &Value) -> usize {
        let mut census = Census::default();
        census.add(value);
        census.bytes
    }

    pub fn add(&mut self, value: &Value) {
        match value {
            Value::Int(_) | Value::Float(_) => {}
            Value::Str(text) => self.add_text(text),
            Value::Json(json) => self.add_json(json),
        }
    }

    fn is_new(&mut self, identity: Option<usize>) -> bool {
        identity.is_none_or(|identity| self.seen.insert(identity))
    }

    fn add_text(&mut self, text: &Str) {
        if self.is_new(text.shared_identity()) {
            self.bytes += Str::OVERHEAD + text.len();
        }
    }

    fn add_json(&mut self, json: &Json) {
        if !self.is_new(json.shared_identity()) {
            return;
        }
        match &json.0 {
            Node::Str(text) => self.add_text(text),
            Node::Array(array) => {
                self.bytes += array.own_bytes();
                self.visits += array.items().len();
                array.items().iter().for_each(|item| self.add_json(item));
            }
            Node::Object(object) => {
                self.bytes += object.own_bytes();
                self.visits += 2 * object.len();
                for (key, value) in object.iter() {
                    self.add_text(key);
                    self.add_json(value);
                }
            }
            _ => {}
        }
    }
}
