//! Closes a connection when its client goes quiet.
//!
//! At any moment a connection is in one phase, and each phase has a time limit. The phase is read
//! after each poll of the connection, so the limits are exact. There is one timer, which seldom has
//! to be reset.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, Sleep, sleep_until};

use crate::http::body::STALL_LIMIT;
use crate::vm::BoxFuture;

/// How long a client has to send a whole header, from its first byte.
const HEADER_LIMIT: Duration = Duration::from_secs(10);
/// A connection that should take no more requests is closed after this long without one.
const CLOSING_IDLE: Duration = Duration::from_millis(100);
/// Stands in for no limit, since adding `Duration::MAX` to an `Instant` would overflow.
const FOREVER: Duration = Duration::from_hours(24 * 365);

/// What the socket and the requests report. One thread does all of a connection's work.
#[derive(Default)]
pub(super) struct Activity {
    requests: AtomicUsize,
    /// Set when a request begins or ends.
    has_moved: AtomicBool,
    pub has_written: AtomicBool,
    pub is_write_blocked: AtomicBool,
    pub is_in_header: AtomicBool,
    /// Set once the connection should take no more requests.
    pub is_ending: AtomicBool,
    pub is_body_unread: AtomicBool,
}

impl Activity {
    pub fn note_request(&self) {
        self.has_moved.store(true, Relaxed);
    }

    pub fn is_busy(&self) -> bool {
        self.requests.load(Relaxed) > 0
    }

    /// `waker` is the connection's, if the request is a task of its own.
    pub fn underway(self: &Arc<Self>, waker: Option<Waker>) -> Underway {
        self.requests.fetch_add(1, Relaxed);
        Underway { activity: self.clone(), waker }
    }
}

/// Counts a request for as long as it is under way, however it ends.
pub(super) struct Underway {
    pub activity: Arc<Activity>,
    waker: Option<Waker>,
}

impl Drop for Underway {
    fn drop(&mut self) {
        self.activity.note_request();
        self.activity.requests.fetch_sub(1, Relaxed);
        self.waker.take().into_iter().for_each(Waker::wake);
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    /// Before its first byte.
    New,
    Idle,
    Header,
    /// A request is under way, which keeps to limits of its own.
    Busy,
    /// The client is not reading.
    Sending,
}

/// Tells the connections that the server is stopping, and the server when they are all gone.
#[derive(Clone)]
pub(super) struct Stopping {
    pub receiver: watch::Receiver<()>,
    /// Set when `receiver` is notified, and cheaper to check.
    pub has_begun: Arc<AtomicBool>,
}

pub(super) struct Timeouts {
    pub activity: Arc<Activity>,
    idle: Duration,
    phase: Phase,
    since: Instant,
    timer: Pin<Box<Sleep>>,
    stopping: Stopping,
    /// Completes when the server begins to stop. It is polled only once, which registers the
    /// connection's task to be woken then.
    alarm: BoxFuture<()>,
    is_armed: bool,
}

impl Timeouts {
    pub fn new(idle: Duration, stopping: Stopping) -> Timeouts {
        let (now, mut receiver) = (Instant::now(), stopping.receiver.clone());
        Timeouts {
            activity: Arc::default(),
            idle: idle.min(FOREVER),
            phase: Phase::New,
            since: now,
            timer: Box::pin(sleep_until(now + FOREVER)),
            stopping,
            alarm: Box::pin(async move { drop(receiver.changed().await) }),
            is_armed: false,
        }
    }

    pub fn is_ending(&self) -> bool {
        self.stopping.has_begun.load(Relaxed) || self.activity.is_ending.load(Relaxed)
    }

    /// Must follow each poll of the connection. Gives the phase whose time is up.
    pub fn poll(&mut self, context: &mut Context<'_>) -> Poll<Phase> {
        let (now, phase) = (Instant::now(), self.phase_now());
        let take = |flag: &AtomicBool| {
            flag.load(Relaxed) && {
                flag.store(false, Relaxed);
                true
            }
        };
        let (has_moved, has_written) =
            (take(&self.activity.has_moved), take(&self.activity.has_written));
        if phase != self.phase || if phase == Phase::Sending { has_written } else { has_moved } {
            (self.phase, self.since) = (phase, now);
        }
        if !std::mem::replace(&mut self.is_armed, true)
            && self.alarm.as_mut().poll(context).is_ready()
        {
            context.waker().wake_by_ref();
        }
        let deadline = self.since + self.limit(phase);
        if deadline <= now {
            return Poll::Ready(phase);
        }
        // Resetting the timer costs, and one that fires early only causes another poll. So it is
        // reset only if it would fire too late, or has fired.
        if deadline < self.timer.deadline() || self.timer.deadline() <= now {
            self.timer.as_mut().reset(deadline);
            if self.timer.as_mut().poll(context).is_ready() {
                context.waker().wake_by_ref();
            }
        }
        Poll::Pending
    }

    fn phase_now(&self) -> Phase {
        let activity = &self.activity;
        if activity.is_write_blocked.load(Relaxed) {
            Phase::Sending
        } else if activity.is_busy() {
            Phase::Busy
        } else if activity.is_in_header.load(Relaxed) {
            Phase::Header
        } else if self.phase == Phase::New && !activity.has_moved.load(Relaxed) {
            Phase::New
        } else {
            Phase::Idle
        }
    }

    fn limit(&self, phase: Phase) -> Duration {
        match phase {
            Phase::Busy => FOREVER,
            Phase::Sending => STALL_LIMIT,
            _ if self.is_ending() => CLOSING_IDLE,
            Phase::New => HEADER_LIMIT.min(self.idle),
            Phase::Idle => self.idle,
            Phase::Header => HEADER_LIMIT,
        }
    }
}
