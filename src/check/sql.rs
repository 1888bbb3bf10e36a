//! `sql`: a statement that is sure to fail.

use hashbrown::HashMap;

use super::finding::{Finding, Point};
use crate::db::{DryRun, Problem};
use crate::flow::certain::Origin;
use crate::image::Image;
use crate::image::migration::Engine;

/// The natives that take a statement, and whether they read its columns.
const NATIVES: [(&str, bool); 3] = [("db.exec", false), ("db.one", true), ("db.query", true)];

/// A message and a hint.
type Complaint = (String, &'static str);

pub(super) struct Schema<'i> {
    image: &'i Image,
    engine: Option<Engine>,
    /// A scratch database with the migrations applied. It is made when the first statement is
    /// checked.
    dry_run: Option<DryRun>,
    /// A cache of results, by the SQL, the count of values, and whether its columns are read.
    verdicts: HashMap<(String, usize, bool), Option<Complaint>>,
}

impl<'i> Schema<'i> {
    pub fn new(image: &'i Image, engine: Option<Engine>) -> Schema<'i> {
        Schema { image, engine, dry_run: None, verdicts: HashMap::new() }
    }

    pub fn check(
        &mut self,
        Point { at, instruction, state, program, .. }: Point<'_, '_>,
    ) -> Option<Finding> {
        let (mut call, module) = (instruction.call?, program.code.module);
        let (_, reads_columns) =
            NATIVES.into_iter().find(|(name, _)| *name == module.natives[call.native])?;
        let (message, hint) = match program.argument(state, call.arguments.next()?).origin()? {
            Origin::Built => (
                "the SQL is put together at run time, and so is refused".into(),
                "write it as one literal, and pass values as $1, $2, …",
            ),
            Origin::Text(index) => {
                self.verdict(module.string(index as usize)?, call.arguments.count(), reads_columns)?
            }
            _ => return None,
        };
        Some(Finding::new(at, "sql", message, hint))
    }

    fn verdict(&mut self, sql: &str, values: usize, reads_columns: bool) -> Option<Complaint> {
        let dry_run = self.dry_run.get_or_insert_with(|| DryRun::new(self.image, self.engine));
        let judge = || match dry_run.prepare(sql, values) {
            Err(problem @ Problem::ValueCount { .. }) => {
                Some((problem.to_string(), "pass one value for each of $1, $2, …"))
            }
            Err(problem @ Problem::Refused(_)) => Some((
                problem.to_string(),
                "mend it or the migrations; if it is for PostgreSQL alone, set `database.engine = \"postgres\"` in flint.toml",
            )),
            Err(problem) => Some((
                problem.to_string(),
                "the manual's page on databases says what a statement may be",
            )),
            Ok(mut columns) => {
                columns.sort_unstable();
                let pair = columns.windows(2).find(|pair| reads_columns && pair[0] == pair[1])?;
                let message =
                    format!("two columns are named `{}`", crate::diagnostic::quote(&pair[0]));
                Some((message, "list the columns that you need, and name one of the two with `AS`"))
            }
        };
        self.verdicts.entry((sql.into(), values, reads_columns)).or_insert_with(judge).clone()
    }
}
