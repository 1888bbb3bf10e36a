//! Group commit: writers that are waiting share one transaction, and so one sync of the disk.
//!
//! Each has a savepoint, so that it fails alone, and none is answered before the commit.

use std::time::{Duration, Instant};

use super::connection::{Connection, Deadlines};
use super::queue::{Followers, Turn};
use super::{raw, values};
use crate::db::driver::Outcome;
use crate::db::error::Problem;
use crate::db::query::{Found, Query};
use crate::isa::failure::FailureKind;

/// How long a group accepts followers, and how long one follower may keep the others waiting.
const GROUP_TIME: Duration = Duration::from_millis(20);

/// Runs a statement that changes rows, and those of the writers behind it. After a failure the
/// transaction may still be open.
pub(super) fn write(connection: &mut Connection, turn: &Turn, query: &Query) -> Outcome<Found> {
    let mut group_time = GROUP_TIME;
    loop {
        connection.begin(query.deadline)?;
        let closing_time = Instant::now() + group_time;
        let found = run_checked(connection, query, Deadlines::until(query.deadline))?;
        let mut followers = Followers::new(turn);
        let Some(outcomes) = run_followers(connection, &mut followers, closing_time) else {
            followers.requeue();
            if connection.is_in_transaction() {
                connection.steer("ROLLBACK", None)?;
            }
            group_time = Duration::ZERO;
            continue;
        };
        let committed = connection.steer("COMMIT", query.deadline);
        followers.answer(outcomes.into_iter().map(|outcome| committed.clone().and(outcome)));
        return committed.map(|()| found);
    }
}

/// Runs the statements of waiting writers until `closing_time`. Gives nothing if the last was too
/// slow, or rolled back the whole transaction as `INSERT OR ROLLBACK` does.
fn run_followers(
    connection: &mut Connection,
    followers: &mut Followers<'_>,
    closing_time: Instant,
) -> Option<Vec<Outcome<Found>>> {
    let mut outcomes = Vec::new();
    while let now = Instant::now()
        && now < closing_time
        && let Some(query) = followers.take_next()
    {
        let latest = query.deadline.into_iter().chain([now + GROUP_TIME]).min();
        let outcome = connection.atomically(|it| run_checked(it, query, Deadlines::until(latest)));
        if !connection.is_in_transaction() || matches!(outcome, Err(Problem::Late)) {
            return None;
        }
        outcomes.push(outcome);
    }
    Some(outcomes)
}

/// A violated deferred foreign key would fail the commit, and with it the whole group. So it is
/// checked after each statement, which then fails alone.
fn run_checked(connection: &mut Connection, query: &Query, deadlines: Deadlines) -> Outcome<Found> {
    let found = connection.run_within(query, deadlines, query.memory_limit)?;
    if raw::has_deferred_violations(&connection.inner) {
        let message = "FOREIGN KEY constraint failed".into();
        return Err(values::refusal(message, FailureKind::ForeignKey, None));
    }
    Ok(found)
}
