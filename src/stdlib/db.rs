//! `db.*`: SQL on SQLite or PostgreSQL.

use crate::db::{
    Bound, Database, Ending, Found, LastWrite, Place, Problem, Query, Transaction, Wanted,
};
use crate::isa::signature::Effect::Suspends;
use crate::units::time_left;
use crate::value::types::{ANY, ARRAY, INT, NONE, NULL, OBJECT, STR, Types};
use crate::value::{Node, Str, Value};
use crate::vm::{Call, Fault, NativeError, Natives, Wait};

/// The run's transaction, from `db.begin` on. If the transaction is lost, `Held(None)` stays, so
/// that later statements fail instead of running outside it.
struct Held(Option<Box<dyn Transaction>>);

impl Natives {
    /// Adds the `db` namespace, on this database. Needs the `sqlite` or the `postgres` feature.
    pub fn register_database(&mut self, database: &Database) -> &mut Natives {
        const ROW: Types = OBJECT.or(NULL);
        for (name, wanted, result, summary) in [
            ("db.exec", Wanted::Count, INT, "Runs a statement, and counts the rows it changed."),
            ("db.query", Wanted::All, ARRAY, "The rows of a query, each an object."),
            ("db.one", Wanted::First, ROW, "The first row of a query, or `null`."),
        ] {
            let (database, signature) =
                (database.clone(), Suspends.of(&[STR, ANY], result, summary));
            self.define_raw(name, signature.variadic(), move |call| run(call, &database, wanted));
        }
        for (name, ending, summary) in [
            ("db.commit", Ending::Commit, "Ends the transaction, and keeps its changes."),
            ("db.rollback", Ending::Rollback, "Ends the transaction, and undoes its changes."),
        ] {
            self.define_raw(name, Suspends.of(&[], NONE, summary), move |call| end(call, ending));
        }
        let (database, signature) =
            (database.clone(), Suspends.of(&[], NONE, "Starts a transaction."));
        self.define_raw("db.begin", signature, move |call| begin(call, &database));
        self
    }
}

/// However the engine words it, a failure at the deadline is the run's timeout.
#[cold]
fn failure(call: &mut Call<'_>, problem: Problem) -> NativeError {
    call.force_poll();
    match (problem.kind(), problem) {
        _ if time_left(call.deadline()).is_zero() => call.timed_out(),
        (_, Problem::Memory) => Fault::Memory(call.memory_limit()).into(),
        (kind, problem) => NativeError::from(problem).with_kind(kind),
    }
}

fn begin(call: &mut Call<'_>, database: &Database) -> Result<(), NativeError> {
    let begun = call.wait(|call| {
        if call.held::<Held>().is_some() {
            return Ok(Wait::Done(Err(Problem::InTransaction)));
        }
        let begun = database.driver.begin(call.deadline(), call.may_block());
        if matches!(begun, Wait::Done(Ok(_))) {
            call.keep_thread();
        }
        Ok(begun)
    })?;
    call.force_poll();
    let transaction = begun.map_err(|problem| failure(call, problem))?;
    call.hold(Held(Some(transaction)));
    Ok(())
}

fn end(call: &mut Call<'_>, ending: Ending) -> Result<(), NativeError> {
    let ended = call.wait(|call| match (call.take_held(), ending) {
        (None, _) => Err(failure(call, Problem::NoTransaction)),
        (Some(Held(Some(transaction))), _) => Ok(transaction.end(ending, call.deadline())),
        (Some(Held(None)), Ending::Commit) => Ok(Wait::Done(Err(Problem::Lost))),
        (Some(Held(None)), Ending::Rollback) => Ok(Wait::Done(Ok(()))),
    })?;
    call.force_poll();
    if ended.is_err() && ending == Ending::Commit {
        call.hold(Held(None));
    }
    ended.map_err(|problem| failure(call, problem))
}

fn run(call: &mut Call<'_>, database: &Database, wanted: Wanted) -> Result<Value, NativeError> {
    let found = if call.held::<Held>().is_none() {
        call.wait(|call| {
            let query = query(call, database, wanted)?;
            let place =
                if call.may_block() { Place::MayBlock } else { Place::Shared(call.until_pause()) };
            Ok(database.driver.run(query, place))
        })?
    } else {
        let (found, open) = call.wait(|call| {
            let query = query(call, database, wanted)?;
            Ok(match call.held().and_then(|Held(open)| open.take()) {
                Some(transaction) => transaction.run(query),
                None => Wait::Done((Err(Problem::Lost), None)),
            })
        })?;
        call.hold(Held(open));
        found
    };
    let Found { value, bytes, may_have_written, last_write } =
        found.map_err(|it| failure(call, it))?;
    call.force_poll();
    last_write.inspect(|last_write| call.set_memo(*last_write));
    if may_have_written {
        call.count(bytes);
    } else {
        call.charge(bytes)?;
    }
    Ok(value)
}

fn query(call: &mut Call<'_>, database: &Database, wanted: Wanted) -> Result<Query, NativeError> {
    let text = call.argument::<&Str>(0)?;
    if !call.is_literal(text) {
        return Err(failure(call, Problem::NotLiteral));
    }
    let query = Query {
        text: text.publish().clone(),
        engine: database.engine,
        values: call.values().skip(1).map(|value| bind(call, value)).collect::<Result<_, _>>()?,
        wanted,
        deadline: call.deadline(),
        memory_limit: call.memory_limit(),
        failure_is_handled: call.failure_is_handled(),
        last_write: call.memo::<LastWrite>().copied(),
    };
    query.check(call.held::<Held>().is_some()).map_err(|problem| failure(call, problem))?;
    Ok(query)
}

/// What a value binds as. Unlike in JSON, a float need not be finite.
fn bind(call: &mut Call<'_>, value: &Value) -> Result<Bound, NativeError> {
    let mut text = || call.display_text(value).map(|text| text.publish().clone());
    Ok(match value {
        Value::Int(int) => Bound::Int(*int),
        Value::Float(float) => Bound::Float(*float),
        Value::Str(_) => Bound::Text(text()?),
        Value::Bytes(bytes) => Bound::Bytes(bytes.publish().clone()),
        Value::Json(json) => match json.node() {
            Node::Null => Bound::Null,
            Node::Float(float) => Bound::Float(float),
            Node::Bool(_) | Node::Int(_) | Node::Large(_) | Node::Str(_) => {
                json.publish();
                Bound::Scalar(json.clone())
            }
            Node::Array(_) => Bound::Array(text()?),
            Node::Object(_) => Bound::Text(text()?),
        },
    })
}
