//! `db.*`: SQL on SQLite or PostgreSQL.

use crate::db::{
    Bound, Connection, Database, Ending, Lease, Problem, Query, Rows, Wanted, steers_transaction,
};
use crate::failure::FailureKind;
use crate::signature::Effect::Waits;
use crate::units::time_left;
use crate::value::types::{ANY, ARRAY, INT, NONE, NULL, OBJECT, STR, Types};
use crate::value::{Node, Str, Value};
use crate::vm::{Call, NativeError, Natives};

/// The connection of a transaction that is open. Dropping it rolls back. A transaction that is lost
/// has none, and is still held, so that no statement that was meant for it runs outside it.
struct Transaction(Option<Lease<Box<dyn Connection>>>);

impl Natives {
    /// Adds the `db` namespace, on this database. Needs the `sqlite` or the `postgres` feature.
    pub fn register_database(&mut self, database: &Database) -> &mut Natives {
        const ROW: Types = OBJECT.or(NULL);
        for (name, wanted, result, summary) in [
            ("db.exec", Wanted::Count, INT, "Runs a statement, and counts the rows it changed."),
            ("db.query", Wanted::All, ARRAY, "The rows of a query, each an object."),
            ("db.one", Wanted::First, ROW, "The first row of a query, or `null`."),
        ] {
            let database = database.clone();
            self.define_raw(name, Waits.of(&[STR, ANY], result, summary).variadic(), move |call| {
                in_time(query(call, &database, wanted), call)
            });
        }
        for (name, ending, summary) in [
            ("db.commit", Ending::Commit, "Ends the transaction, and keeps its changes."),
            ("db.rollback", Ending::Rollback, "Ends the transaction, and undoes its changes."),
        ] {
            self.define_raw(name, Waits.of(&[], NONE, summary), move |call| {
                in_time(end(call, ending), call)
            });
        }
        let database = database.clone();
        self.define_raw("db.begin", Waits.of(&[], NONE, "Starts a transaction."), move |call| {
            in_time(begin(call, &database), call)
        });
        self
    }
}

/// However the engine words it, a failure at the deadline is the run's timeout.
fn in_time<T>(outcome: Result<T, NativeError>, call: &mut Call<'_>) -> Result<T, NativeError> {
    call.spend_much();
    let is_late = || time_left(call.deadline()).is_zero();
    outcome.map_err(|error| match Problem::within(&error).map(Problem::kind) {
        _ if is_late() => call.timed_out(),
        Some(kind) => error.with_kind(kind),
        None => error,
    })
}

fn begin(call: &mut Call<'_>, database: &Database) -> Result<(), NativeError> {
    if call.held::<Transaction>().is_some() {
        return Err(Problem::InTransaction.into());
    }
    let mut connection = database.connection(call.deadline())?;
    connection.begin(call.deadline())?;
    call.hold(Transaction(Some(connection)));
    Ok(())
}

fn end(call: &mut Call<'_>, ending: Ending) -> Result<(), NativeError> {
    let Transaction(connection) = call.take_held().ok_or(Problem::NoTransaction)?;
    let outcome = match (connection, ending) {
        (Some(mut connection), _) => connection.end(ending, call.deadline()),
        (None, Ending::Commit) => Err(Problem::Lost),
        (None, Ending::Rollback) => Ok(()),
    };
    if outcome.is_err() && matches!(ending, Ending::Commit) {
        call.hold(Transaction(None));
    }
    Ok(outcome?)
}

fn query(call: &mut Call<'_>, database: &Database, wanted: Wanted) -> Result<Value, NativeError> {
    let sql = call.argument::<&Str>(0)?;
    if !call.is_literal(sql) {
        return Err(Problem::NotLiteral.into());
    }
    if steers_transaction(sql, call.held::<Transaction>().is_some()) {
        return Err(Problem::SteersTransaction.into());
    }
    let values = call.values().skip(1).map(|value| bind(call, value));
    let values = &values.collect::<Result<Vec<_>, _>>()?;
    let query = Query { sql, values, deadline: call.deadline(), is_tried: call.is_tried() };

    let transaction = call.held::<Transaction>().map(|it| it.0.take().ok_or(Problem::Lost));
    let is_in_transaction = transaction.is_some();
    let mut connection = transaction.unwrap_or_else(|| database.connection(query.deadline))?;
    let mut rows = Rows::new(call, wanted);
    let result = connection.run(&query, &mut rows).map(|changed| rows.finish(changed));
    let is_lost = result.as_ref().is_err_and(|error| {
        Problem::within(error).is_some_and(|problem| problem.kind() == FailureKind::Retry)
            || !connection.is_transaction_usable()
    });
    if is_in_transaction && !is_lost {
        call.hold(Transaction(Some(connection)));
    }
    result
}

/// What a value binds as. Unlike in JSON, a float need not be finite.
fn bind(call: &mut Call<'_>, value: &Value) -> Result<Bound, NativeError> {
    // Text and bytes may go to the driver's thread.
    let text = |text: &Str| Bound::Text(text.publish().clone());
    Ok(match value {
        Value::Int(int) => Bound::Int(*int),
        Value::Float(float) => Bound::Float(*float),
        Value::Str(string) => text(string),
        Value::Bytes(bytes) => Bound::Bytes(bytes.publish().clone()),
        Value::Json(json) => match json.node() {
            Node::Null => Bound::Null,
            Node::Bool(bool) => Bound::Bool(bool),
            Node::Int(int) => Bound::Int(int),
            Node::Large(int) => Bound::Float(int as f64),
            Node::Float(float) => Bound::Float(float),
            Node::Str(string) => text(string),
            Node::Array(_) | Node::Object(_) => text(&call.display_text(value)?),
        },
    })
}
