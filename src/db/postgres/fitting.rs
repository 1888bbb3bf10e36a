//! Asks the server about a statement before it runs, where values or columns depend on the answer.

use super::answer::Description;
use super::parameters::{Parameter, Risk};
use super::session::Session;
use super::types::{INFERRED, Scalar};
use super::wire::Status;
use crate::db::driver::Outcome;
use crate::db::query::{Query, Wanted};

/// The error codes which say that a parameter's type cannot be inferred, or that no operator, cast
/// or column accepts it.
pub(super) const MISTYPED: &[&str] =
    &["42P18", "42P08", "42725", "42883", "42804", "42846", "42809", "22P02"];

impl Session {
    /// Encodes each value whose risk is at least `risk` for the type that the server expects there.
    /// Also sets the output format of dates and floats, if the session's is not the one we parse.
    pub async fn fit<'q>(&mut self, query: &'q Query, risk: Risk) -> Outcome<Vec<Parameter<'q>>> {
        let mut parameters: Vec<_> = query.values.iter().map(Parameter::usual).collect();
        let unsure: Vec<usize> =
            (0..parameters.len()).filter(|at| Risk::of(&query.values[*at]) >= risk).collect();
        let needs_settings = !self.has_usual_output() && query.wanted != Wanted::Count;
        if unsure.is_empty() && !needs_settings {
            return Ok(parameters);
        }
        // The server cannot infer two types from each other, as in `$1 + $2`. So if asking about
        // all parameters at once fails, we ask about one at a time.
        let (mut questions, mut described) = (vec![&unsure[..]], None);
        while let Some(asked) = questions.pop() {
            let Some(description) = self.describe(query, &parameters, asked).await? else {
                questions.extend(asked.chunks(1).filter(|_| asked.len() > 1));
                continue;
            };
            for (&at, &oid) in
                asked.iter().filter_map(|at| Some((at, description.parameters.get(*at)?)))
            {
                let place = self.catalog.look_up(oid, &mut self.wire).await?;
                if let Some(fitted) = Parameter::fitted(&query.values[at], oid, place) {
                    parameters[at] = fitted;
                }
            }
            described = Some(description);
        }
        if needs_settings {
            let description = match described {
                None => self.describe(query, &parameters, &[]).await?,
                known => known,
            };
            self.set_output(&description.unwrap_or_default()).await?;
        }
        Ok(parameters)
    }

    /// Leaves the types of the `asked` parameters to the server. Gives nothing if it cannot infer
    /// them. The tables stay locked until the statement has run, so the answer cannot go stale.
    async fn describe(
        &mut self,
        query: &Query,
        parameters: &[Parameter<'_>],
        asked: &[usize],
    ) -> Outcome<Option<Description>> {
        let is_in_transaction = self.wire.status != Status::Idle;
        let types = (0..)
            .zip(parameters)
            .map(|(at, it)| if asked.contains(&at) { INFERRED } else { it.oid });
        if is_in_transaction {
            self.wire.command("SAVEPOINT flint_describe")?;
        }
        self.wire.parse("", &query.text, types)?;
        self.wire.describe("")?;
        if is_in_transaction {
            self.wire.command("RELEASE flint_describe")?;
        }
        match Description::read(&mut self.wire).await {
            Ok(description) if is_in_transaction => {
                self.wire.rows().await.map(|_| Some(description))
            }
            Err(problem) if problem.has_code(MISTYPED) => {
                self.wire.settle().await?;
                if is_in_transaction {
                    self.wire.ask("ROLLBACK TO flint_describe; RELEASE flint_describe").await?;
                }
                Ok(None)
            }
            description => description.map(Some),
        }
    }

    /// Makes dates and floats come in the format that we parse. The settings last only for this
    /// transaction, so that a pooler's other clients get the session as it was.
    async fn set_output(&mut self, description: &Description) -> Outcome<()> {
        let columns = description.columns(&self.catalog, &mut self.wire).await?;
        let has = |scalar| columns.types.iter().any(|kind| kind.scalar == scalar);
        for (is_needed, setting) in [
            (has(Scalar::Date) || has(Scalar::Timestamp), "'DateStyle', 'ISO'"),
            (has(Scalar::Float), "'extra_float_digits', '3'"),
        ] {
            if is_needed {
                self.wire.command(&format!("SELECT pg_catalog.set_config({setting}, true)"))?;
                self.wire.rows().await?;
            }
        }
        Ok(())
    }
}
