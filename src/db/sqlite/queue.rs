//! The queue for the right to write.
//!
//! SQLite has writers sleep and try again, which is slow and lets one starve. So the writers of one
//! process queue here first. The one that has the turn may also run the statements of those behind
//! it, its followers, and commit them together.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};
use std::time::Duration;

use crate::db::driver::Outcome;
use crate::db::error::Problem;
use crate::db::query::{Deadline, Found, Query};
use crate::units::time_left;

#[derive(Default)]
pub(super) struct Queue(Mutex<State>);

#[derive(Default)]
struct State {
    is_taken: bool,
    waiters: VecDeque<Arc<Waiter>>,
}

struct Waiter {
    thread: Thread,
    /// The statement that another may run for it.
    query: Option<Query>,
    needs_own_turn: AtomicBool,
    outcome: Mutex<Option<Outcome<Found>>>,
}

/// Passes to the next in line when it is dropped.
pub(super) struct Turn(Arc<Queue>);

/// How a wait in the queue ends.
pub(super) enum Served {
    Turn(Turn),
    /// Another has run the statement, and committed it.
    Done(Found),
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl State {
    fn wake_next(&self) {
        self.waiters.front().filter(|_| !self.is_taken).inspect(|next| next.thread.unpark());
    }
}

impl Queue {
    pub fn take_turn(self: &Arc<Queue>, deadline: Deadline) -> Outcome<Turn> {
        match self.wait(None, deadline)? {
            Served::Turn(turn) => Ok(turn),
            Served::Done(_) => unreachable!("only a waiter with a statement joins a transaction"),
        }
    }

    pub fn wait(self: &Arc<Queue>, query: Option<Query>, deadline: Deadline) -> Outcome<Served> {
        let (thread, needs_own_turn) = (thread::current(), query.is_none().into());
        let own = Arc::new(Waiter { thread, query, needs_own_turn, outcome: Mutex::default() });
        lock(&self.0).waiters.push_back(own.clone());
        loop {
            if let Some(outcome) = lock(&own.outcome).take() {
                return outcome.map(Served::Done);
            }
            let (mut state, left) = (lock(&self.0), time_left(deadline));
            match state.waiters.iter().position(|waiter| Arc::ptr_eq(waiter, &own)) {
                Some(0) if !state.is_taken => {
                    state.waiters.pop_front();
                    state.is_taken = true;
                    return Ok(Served::Turn(Turn(self.clone())));
                }
                Some(at) if left.is_zero() => {
                    state.waiters.remove(at);
                    state.wake_next();
                    return Err(Problem::Late);
                }
                // A follower waits even past its deadline, since its statement may yet commit.
                _ => drop(state),
            }
            thread::park_timeout(left.max(Duration::from_millis(1)));
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut state = lock(&self.0.0);
        state.is_taken = false;
        state.wake_next();
    }
}

/// The waiters whose statements run in the transaction of the writer that has the turn. If this is
/// dropped before they are answered, they go back to the head of the queue.
pub(super) struct Followers<'t> {
    turn: &'t Turn,
    taken: Vec<Arc<Waiter>>,
}

impl<'t> Followers<'t> {
    pub fn new(turn: &'t Turn) -> Followers<'t> {
        Followers { turn, taken: Vec::new() }
    }

    /// Makes the next waiter a follower, unless it needs its own turn, and gives its statement.
    pub fn take_next(&mut self) -> Option<&Query> {
        let mut state = lock(&self.turn.0.0);
        let next = state.waiters.pop_front_if(|next| !next.needs_own_turn.load(Relaxed))?;
        self.taken.push_mut(next).query.as_ref()
    }

    /// Puts all followers back in the queue. The last one spoiled the group, so it has to wait for
    /// a turn of its own.
    pub fn requeue(self) {
        self.taken.last().inspect(|last| last.needs_own_turn.store(true, Relaxed));
    }

    pub fn answer(mut self, outcomes: impl Iterator<Item = Outcome<Found>>) {
        for (follower, outcome) in self.taken.drain(..).zip(outcomes) {
            *lock(&follower.outcome) = Some(outcome);
            follower.thread.unpark();
        }
    }
}

impl Drop for Followers<'_> {
    fn drop(&mut self) {
        let mut state = lock(&self.turn.0.0);
        self.taken.drain(..).rev().for_each(|follower| state.waiters.push_front(follower));
    }
}
