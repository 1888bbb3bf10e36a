//! Reads what the server says of a statement: its description, and its rows.

use fallible_iterator::FallibleIterator;
use postgres_protocol::Oid;
use postgres_protocol::message::backend::{DataRowBody, Message};

use super::catalog::Catalog;
use super::types::{Scalar, Type};
use super::values;
use super::wire::{Wire, cells};
use crate::db::driver::Outcome;
use crate::db::error::{Problem, Unreadable};
use crate::db::query::{Found, Query, Wanted};
use crate::db::rows::{Rows, Shape};

pub(super) struct Field {
    name: String,
    oid: Oid,
    has_modifier: bool,
}

#[derive(Default)]
pub(super) struct Description {
    pub parameters: Vec<Oid>,
    pub fields: Vec<Field>,
}

pub(super) struct Columns {
    shape: Shape,
    pub types: Vec<Type>,
}

impl Columns {
    /// Whether every possible row can become a value, memory allowing.
    pub fn are_always_readable(&self) -> bool {
        let may_fail = |kind: &Type| matches!(kind.scalar, Scalar::Numeric | Scalar::Json);
        !self.shape.repeats_a_name() && !self.types.iter().any(may_fail)
    }
}

impl Description {
    pub async fn read(wire: &mut Wire) -> Outcome<Description> {
        let mut description = Description::default();
        loop {
            match wire.next().await? {
                Message::ParameterDescription(body) => {
                    description.parameters = body.parameters().collect()?
                }
                Message::RowDescription(body) => {
                    let fields = body.fields().map(|it| {
                        let has_modifier = it.type_modifier() != -1;
                        Ok(Field { name: it.name().into(), oid: it.type_oid(), has_modifier })
                    });
                    return Ok(Description { fields: fields.collect()?, ..description });
                }
                Message::NoData => return Ok(description),
                _ => {}
            }
        }
    }

    /// Gives nothing if a type has to be looked up first.
    pub fn known_columns(&self, catalog: &Catalog) -> Option<Columns> {
        let column = |field: &Field| {
            let kind = catalog.known(field.oid)?;
            let has_modifier = kind.has_modifier || field.has_modifier;
            Some(Type { has_modifier, ..kind })
        };
        let types = self.fields.iter().map(column).collect::<Option<_>>()?;
        Some(Columns { shape: Shape::new(self.fields.iter().map(|it| it.name.as_str())), types })
    }

    /// Looks unknown types up on the server, so no other answer may be outstanding on `wire`.
    pub async fn columns(&self, catalog: &Catalog, wire: &mut Wire) -> Outcome<Columns> {
        for field in &self.fields {
            catalog.look_up(field.oid, wire).await?;
        }
        Ok(self.known_columns(catalog).expect("each type was just looked up"))
    }
}

/// Turns rows into values as they come.
struct Reader<'a> {
    columns: &'a Columns,
    rows: Rows,
    /// After a value that cannot be read, the rest is passed over, so that the connection can go
    /// on.
    failure: Option<Problem>,
}

impl<'a> Reader<'a> {
    fn new(query: &Query, columns: &'a Columns) -> Reader<'a> {
        Reader { columns, rows: Rows::new(query), failure: None }
    }

    fn add(&mut self, row: &DataRowBody) -> Outcome<()> {
        if !self.rows.wants_more() || self.failure.is_some() {
            return Ok(());
        }
        let mut cells = cells(row);
        let pushed = self.rows.push(&self.columns.shape, |at, budget| {
            values::read(cells.next().ok_or(Unreadable::Malformed)?, self.columns.types[at], budget)
        });
        match pushed {
            Err(unreadable @ Problem::Column(..)) => self.failure = Some(unreadable),
            other => return other,
        }
        Ok(())
    }

    fn finish(self, tag: &str) -> Outcome<Found> {
        // The tag of a `SELECT` or `FETCH` has a count too, but those rows were not changed.
        let has_only_read = !self.columns.types.is_empty()
            && (tag.starts_with("SELECT") || tag.starts_with("FETCH"));
        let count = tag.rsplit(' ').next().and_then(|count| count.parse().ok());
        let changed = count.filter(|_| !has_only_read).unwrap_or(0);
        self.failure.map_or_else(|| Ok(self.rows.finish(changed)), Err)
    }
}

/// Hands each row of the next statement to `take`, and gives the tag that ends it.
async fn each_row(
    wire: &mut Wire,
    mut take: impl FnMut(DataRowBody) -> Outcome<()>,
) -> Outcome<String> {
    loop {
        let message = match wire.next_buffered()? {
            Some(message) => message,
            None => wire.next().await?,
        };
        match message {
            Message::DataRow(row) => take(row)?,
            Message::CommandComplete(end) => return Ok(end.tag()?.into()),
            Message::EmptyQueryResponse => return Ok(String::new()),
            _ => {}
        }
    }
}

pub(super) async fn read(wire: &mut Wire, query: &Query, columns: &Columns) -> Outcome<Found> {
    let mut reader = Reader::new(query, columns);
    let tag = each_row(wire, |row| reader.add(&row)).await?;
    reader.finish(&tag)
}

/// As [`read`], for a statement whose description comes first.
pub(super) async fn read_described(
    wire: &mut Wire,
    query: &Query,
    catalog: &Catalog,
) -> Outcome<Found> {
    let description = Description::read(wire).await?;
    if let Some(columns) = description.known_columns(catalog) {
        return read(wire, query, &columns).await;
    }
    // A column has an unknown type. The connection is busy until the last row, so the rows are
    // buffered and the type is looked up afterwards.
    let (mut kept, mut bytes) = (Vec::new(), 0);
    let keep = |row: DataRowBody| {
        if query.wanted == Wanted::All || query.wanted == Wanted::First && kept.is_empty() {
            bytes += size_of::<DataRowBody>() + row.buffer().len();
            kept.push(row);
        }
        if bytes > wire_limit(query) { Err(Problem::Memory) } else { Ok(()) }
    };
    let tag = each_row(wire, keep).await?;
    // A pooler takes the session away once it has answered a `Sync`, even if we have sent more
    // since. So that answer is awaited before the look-up is sent.
    if !wire.is_unsynced {
        wire.settle().await?;
    }
    let columns = description.columns(catalog, wire).await?;
    let mut reader = Reader::new(query, &columns);
    kept.iter().try_for_each(|row| reader.add(row))?;
    reader.finish(&tag)
}

/// How much raw text may be buffered before it becomes values. That is twice the memory limit,
/// since a `bytea` comes as two hex digits for each byte.
pub(super) fn wire_limit(query: &Query) -> usize {
    query.memory_limit.saturating_mul(2)
}
