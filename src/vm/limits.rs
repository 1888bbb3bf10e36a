//! The limits that a host can set.

use std::time::Duration;

use crate::image::format::StoredLimits;

/// What one run may use.
///
/// ```
/// use std::time::Duration;
///
/// let limits = flint::Limits::default().with_budget(None).with_timeout(Duration::from_secs(1));
/// assert_eq!(limits.memory, 256 << 20);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// How many instructions a run may execute. The default is 1,000,000.
    pub budget: Option<u64>,
    /// How many bytes of strings, JSON and arenas may be alive at once. The default is 256 MiB.
    pub memory: usize,
    /// How long a run may take. By default there is no limit.
    pub timeout: Option<Duration>,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits { budget: Some(1_000_000), memory: 256 << 20, timeout: None }
    }
}

impl Limits {
    /// Sets the instruction budget, or removes it with `None`.
    #[must_use]
    pub fn with_budget(self, budget: impl Into<Option<u64>>) -> Limits {
        Limits { budget: budget.into(), ..self }
    }

    /// Sets the memory limit, in bytes.
    #[must_use]
    pub fn with_memory(self, memory: usize) -> Limits {
        Limits { memory, ..self }
    }

    /// Sets the time limit, or removes it with `None`.
    #[must_use]
    pub fn with_timeout(self, timeout: impl Into<Option<Duration>>) -> Limits {
        Limits { timeout: timeout.into(), ..self }
    }

    /// These limits, with those that a manifest set instead.
    pub(crate) fn with_stored(self, stored: StoredLimits) -> Limits {
        let finite = |limit: u64| (limit != StoredLimits::NONE).then_some(limit);
        Limits {
            budget: stored.budget.map_or(self.budget, finite),
            memory: stored
                .memory_bytes
                .map_or(self.memory, |bytes| bytes.try_into().unwrap_or(usize::MAX)),
            timeout: stored
                .timeout_millis
                .map_or(self.timeout, |millis| finite(millis).map(Duration::from_millis)),
        }
    }
}

/// How many instructions a run may execute, and how many it has.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub limit: Option<u64>,
    pub spent: u64,
}
