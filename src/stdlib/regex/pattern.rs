//! Compiled patterns, and the choice of an engine for each search.

use std::collections::BTreeMap;
use std::error::Error;
use std::sync::{Arc, PoisonError, RwLock};

use regex_automata::meta::Regex;
use regex_automata::nfa::thompson::NFA;
use regex_automata::util::captures::Captures;
use regex_automata::{Input, Span};

use super::pike;
use crate::diagnostic::{clip, printable};
use crate::value::Allowance;
use crate::vm::{Call, NativeError};

/// These bound the time that compiling takes, since it cannot be stopped.
const MAX_PATTERN_BYTES: usize = 8 << 10;
const MAX_COMPILED_BYTES: usize = 10 << 20;
/// This bounds a search's memory, since it keeps each group's offsets for each NFA state.
const MAX_STATES_TIMES_GROUPS: usize = 1 << 20;
/// The library's search cannot be stopped at a deadline. So it gets only the searches whose worst
/// case is within this many steps, some tens of milliseconds, and `pike` gets the rest.
const MAX_UNSTOPPABLE_STEPS: usize = 1 << 23;

const MAX_CACHED_PATTERNS: usize = 256;
const MAX_CACHED_BYTES: usize = 64 << 20;
/// The size of the lazy DFA's cache, for each pattern on each thread.
const LAZY_DFA_BYTES: usize = 512 << 10;

#[derive(Debug, thiserror::Error)]
enum PatternError {
    #[error("invalid pattern: {0}")]
    Syntax(String),
    #[error("the pattern is too large")]
    TooLarge,
}

pub(super) struct Pattern {
    regex: Regex,
    nfa: NFA,
}

impl Pattern {
    fn new(text: &str) -> Result<Pattern, PatternError> {
        if text.len() > MAX_PATTERN_BYTES {
            return Err(PatternError::TooLarge);
        }
        let limit = Some(MAX_COMPILED_BYTES);
        let config = Regex::config().nfa_size_limit(limit).hybrid_cache_capacity(LAZY_DFA_BYTES);
        let regex = Regex::builder().configure(config).build(text).map_err(|error| {
            // The library's message shows the pattern over several lines. Only the last names the
            // cause.
            let drawing = error.source().filter(|_| error.size_limit().is_none());
            drawing.map(ToString::to_string).map_or(PatternError::TooLarge, |drawing| {
                let cause = drawing.lines().last().unwrap_or_default();
                PatternError::Syntax(printable(&clip(cause.trim_start_matches("error: "), 200)))
            })
        })?;
        let nfa = NFA::compiler().configure(NFA::config().nfa_size_limit(limit)).build(text).ok();
        let is_modest = |nfa: &NFA| {
            nfa.states().len() * nfa.group_info().all_group_len() <= MAX_STATES_TIMES_GROUPS
        };
        Ok(Pattern { regex, nfa: nfa.filter(is_modest).ok_or(PatternError::TooLarge)? })
    }

    fn bytes(&self) -> usize {
        self.regex.memory_usage() + self.nfa.memory_usage()
    }

    pub fn captures(&self) -> Captures {
        self.regex.create_captures()
    }

    /// Whether the library may search this much text.
    fn is_quick(&self, call: &mut Call<'_>, bytes: usize) -> Result<bool, NativeError> {
        let per_byte = self.nfa.states().len() * self.nfa.group_info().all_group_len().div_ceil(8);
        let steps = (bytes + 1).saturating_mul(per_byte);
        call.work(steps.min(MAX_UNSTOPPABLE_STEPS)).map(|()| steps <= MAX_UNSTOPPABLE_STEPS)
    }

    pub fn is_match(&self, call: &mut Call<'_>, text: &str) -> Result<bool, NativeError> {
        if self.is_quick(call, text.len())? {
            return Ok(self.regex.is_match(text));
        }
        Ok(self.search(call, text, 0, &mut self.captures())?.is_some())
    }

    /// Finds the first match from an offset on, and its groups.
    pub fn search(
        &self,
        call: &mut Call<'_>,
        text: &str,
        from: usize,
        captures: &mut Captures,
    ) -> Result<Option<Span>, NativeError> {
        if self.is_quick(call, text.len() - from)? {
            self.regex.search_captures(&Input::new(text).range(from..), captures);
        } else {
            pike::search(&self.nfa, text, from, captures, call)?;
        }
        Ok(captures.get_group(0))
    }
}

/// The patterns that were used lately, for all threads. It starts afresh when it is full.
pub(super) struct Cache(RwLock<BTreeMap<Box<str>, Arc<Pattern>>>);

impl Cache {
    pub const fn new() -> Cache {
        Cache(RwLock::new(BTreeMap::new()))
    }

    pub fn get(&self, call: &mut Call<'_>, text: &str) -> Result<Arc<Pattern>, NativeError> {
        if let Some(known) = self.0.read().unwrap_or_else(PoisonError::into_inner).get(text) {
            return Ok(known.clone());
        }
        call.force_poll();
        let pattern = Arc::new(Pattern::new(text)?);
        let mut patterns = self.0.write().unwrap_or_else(PoisonError::into_inner);
        let bytes: usize = patterns.values().chain([&pattern]).map(|it| it.bytes()).sum();
        if patterns.len() == MAX_CACHED_PATTERNS || bytes > MAX_CACHED_BYTES {
            patterns.clear();
        }
        patterns.insert(text.into(), pattern.clone());
        Ok(pattern)
    }
}
