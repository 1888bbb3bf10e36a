//! A fixed number of things that threads take turns with, first come, first served.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};

use super::Problem;
use super::connection::Deadline;
use crate::units::time_left;

pub(crate) trait Reusable {
    /// Readies it for its next user, and returns whether it can have one.
    fn clean(&mut self) -> bool;

    fn is_alive(&mut self) -> bool;
}

pub(crate) struct Pool<T>(Mutex<State<T>>);

struct State<T> {
    /// The one used last is on top, so a single thread always gets the same.
    idle: Vec<T>,
    /// How many more leases there may be.
    vacancies: usize,
    queue: VecDeque<Thread>,
}

/// Goes back to its pool when it is dropped.
pub(crate) struct Lease<T: Reusable> {
    /// Absent only while it is being made.
    item: Option<T>,
    pool: Arc<Pool<T>>,
}

impl<T> State<T> {
    fn wake_next(&self) {
        self.queue.front().filter(|_| self.vacancies > 0).into_iter().for_each(Thread::unpark);
    }
}

impl<T: Reusable> Pool<T> {
    pub fn new(size: usize) -> Arc<Pool<T>> {
        Arc::new(Pool(Mutex::new(State {
            idle: Vec::new(),
            vacancies: size,
            queue: VecDeque::new(),
        })))
    }

    fn state(&self) -> MutexGuard<'_, State<T>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits for a vacancy, and fills it with an idle item or else a new one.
    pub fn lease(
        self: &Arc<Self>,
        deadline: Deadline,
        make: impl FnOnce() -> Result<T, Problem>,
    ) -> Result<Lease<T>, Problem> {
        let idle = self.take_vacancy(deadline)?.idle.pop();
        let mut lease = Lease { item: None, pool: self.clone() };
        lease.item =
            Some(idle.and_then(|mut item| item.is_alive().then_some(item)).map_or_else(make, Ok)?);
        Ok(lease)
    }

    fn take_vacancy(&self, deadline: Deadline) -> Result<MutexGuard<'_, State<T>>, Problem> {
        let mut state = self.state();
        if state.vacancies == 0 || !state.queue.is_empty() {
            let own = thread::current().id();
            state.queue.push_back(thread::current());
            while state.vacancies == 0 || state.queue[0].id() != own {
                let left = time_left(deadline);
                if left.is_zero() {
                    state.queue.retain(|other| other.id() != own);
                    state.wake_next();
                    return Err(Problem::Busy);
                }
                drop(state);
                thread::park_timeout(left);
                state = self.state();
            }
            state.queue.pop_front();
        }
        state.vacancies -= 1;
        state.wake_next();
        Ok(state)
    }
}

impl<T: Reusable> Drop for Lease<T> {
    fn drop(&mut self) {
        let was_lost = self.item.as_mut().is_some_and(|item| !item.clean());
        let item = self.item.take().filter(|_| !was_lost);
        let mut state = self.pool.state();
        // What took one connection has most likely taken the idle ones too.
        let suspects = if was_lost { std::mem::take(&mut state.idle) } else { Vec::new() };
        state.idle.extend(item);
        state.vacancies += 1;
        state.wake_next();
        drop((state, suspects));
    }
}

impl<T: Reusable> Deref for Lease<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.item.as_ref().expect("a lease is handed out filled")
    }
}

impl<T: Reusable> DerefMut for Lease<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.item.as_mut().expect("a lease is handed out filled")
    }
}
