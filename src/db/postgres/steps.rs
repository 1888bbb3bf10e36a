//! A migration that cannot be one transaction, since it has such a statement as
//! `CREATE INDEX CONCURRENTLY`.
//!
//! It runs in steps, and the ledger records each, so that a start after a failure goes on where the
//! last one stopped.

use super::scripts::{self, BEGIN, Reset, run, run_all};
use super::wire::Wire;
use crate::db::driver::Outcome;
use crate::db::error::Problem;
use crate::db::ledger::{self, File, Ledger};
use crate::db::script::{Script, Statement};
use crate::db::sql::Sql;

pub(super) fn is_stepwise(script: &Script<'_>) -> bool {
    let has = |test: fn(Sql<'_>) -> bool| script.statements.iter().any(|it| test(it.sql));
    has(refuses_transaction) || script.is_stepwise && !has(makes_temporary)
}

fn refuses_transaction(sql: Sql<'_>) -> bool {
    let has = |words: &[&str]| sql.code().any(|token| token.is_one_of(words));
    sql.starts_with(&["vacuum"])
        || sql.starts_with(&["create", "drop", "reindex", "alter"]) && has(&["concurrently"])
        || sql.starts_with(&["reindex"]) && has(&["schema", "database", "system"])
}

fn makes_temporary(sql: Sql<'_>) -> bool {
    let mut pairs = sql.code().zip(sql.code().skip(1));
    pairs.any(|(before, word)| {
        word.is_one_of(&["temp", "temporary"])
            && before.is_one_of(&["create", "into", "local", "replace"])
    })
}

/// Whether it only sets something, and would set the same again.
fn is_setting(sql: Sql<'_>) -> bool {
    let has = |word, among: usize| sql.code().take(among).any(|token| token.is(word));
    match sql.starts_with(&["select"]) {
        true => has("set_config", 4) && !has("from", usize::MAX),
        false => sql.starts_with(&["set", "reset"]) && !has("constraints", 2),
    }
}

/// Refuses a script whose steps rely on session state that they may not have. A temporary table is
/// gone if a later start resumes the script, and behind a pooler a setting does not reach the next
/// session. Either could make a statement hit the wrong table.
fn check(script: &Script<'_>, is_pooled: bool) -> Outcome<()> {
    let first = |test: fn(Sql<'_>) -> bool| script.statements.iter().find(|it| test(it.sql));
    let last_alone = script.statements.iter().rposition(|it| stands_alone(script, it));
    let before = &script.statements[..last_alone.filter(|_| is_pooled).unwrap_or(0)];
    match (first(makes_temporary), before.iter().find(|it| is_setting(it.sql))) {
        (Some(statement), _) => Err(statement.blame(Problem::TemporaryInSteps)),
        (_, Some(statement)) => Err(statement.blame(Problem::SettingBehindPooler)),
        (None, None) => Ok(()),
    }
}

/// Whether a statement must run outside a transaction. In a file that asks for no transaction that
/// includes `DO` and `CALL`, since a procedure may commit by itself.
fn stands_alone(script: &Script<'_>, statement: &Statement<'_>) -> bool {
    refuses_transaction(statement.sql)
        || script.is_stepwise && statement.sql.starts_with(&["do", "call"])
}

pub(super) async fn run_steps(
    wire: &mut Wire,
    script: &Script<'_>,
    file: &File<'_>,
    ledger: &Ledger,
    is_pooled: bool,
) -> Outcome<()> {
    check(script, is_pooled)?;
    let are_one_step = |first: &Statement<'_>, second: &Statement<'_>| {
        !(script.is_stepwise || stands_alone(script, first) || stands_alone(script, second))
    };
    let reset = if is_pooled { Reset::Session } else { Reset::ForTheLedger };
    // The settings of earlier steps that the session does not have.
    let mut settings = Vec::new();
    for (number, step) in (1..).zip(script.statements.chunk_by(are_one_step)) {
        let texts = step.iter().flat_map(|it| [it.sql.text, it.rows.unwrap_or_default(), "\n"]);
        let (name, hash) = (file.step_name(number), ledger::hash(&texts.collect::<String>()));
        let record = |table: &str| ledger::record(table, &name, &hash);
        if ledger.0.get(&name).is_some_and(|recorded| *recorded != hash) {
            return Err(step[0].blame(Problem::StepEdited));
        }
        let is_due = !step.iter().all(|statement| is_setting(statement.sql));
        match ledger.step(number, &hash) {
            // The file may have been renamed since.
            Some(old) if old != name => {
                wire.ask(BEGIN).await?;
                scripts::record(wire, reset, |table| ledger::rename(table, old, &name)).await?;
            }
            None if is_due => {
                if stands_alone(script, &step[0]) {
                    run_all(wire, &settings).await?;
                    run_alone(wire, &step[0]).await.map_err(|problem| step[0].blame(problem))?;
                    wire.ask(BEGIN).await?;
                } else {
                    wire.ask(BEGIN).await?;
                    run_all(wire, &[&settings, step].concat()).await?;
                }
                scripts::record(wire, reset, record).await?;
                if !is_pooled {
                    settings.clear();
                    continue;
                }
            }
            Some(_) | None => {}
        }
        settings.extend(step.iter().filter(|statement| is_setting(statement.sql)));
    }
    Ok(())
}

/// Runs a statement outside a transaction. A failed concurrent build leaves an invalid index, which
/// `IF NOT EXISTS` would take for done, so such an index is dropped before and after.
async fn run_alone(wire: &mut Wire, statement: &Statement<'_>) -> Outcome<()> {
    let Some((index, table)) = index_and_table(statement.sql) else {
        return run(wire, statement).await;
    };
    let literal = |text: &str| format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"));
    let invalid = format!(
        "SELECT indexrelid::regclass FROM pg_index JOIN pg_class ON oid = indexrelid \
         WHERE NOT indisvalid AND indrelid = to_regclass({})",
        literal(&table)
    );
    if let Some(index) = index {
        let same = format!("{invalid} AND relname = (parse_ident({}))[1]::name", literal(index));
        drop_indexes(wire, &same, &[]).await?;
    }
    let before = wire.ask(&invalid).await?.concat();
    let outcome = run(wire, statement).await;
    if outcome.is_err() {
        let _ = drop_indexes(wire, &invalid, &before).await;
    }
    outcome
}

async fn drop_indexes(wire: &mut Wire, query: &str, spared: &[String]) -> Outcome<()> {
    for index in wire.ask(query).await?.concat().iter().filter(|index| !spared.contains(index)) {
        wire.ask(&format!("DROP INDEX CONCURRENTLY {index}")).await?;
    }
    Ok(())
}

/// The index's and the table's name, as they are written in
/// `CREATE … INDEX CONCURRENTLY [IF NOT EXISTS] [name] ON [ONLY] table …`.
fn index_and_table(sql: Sql<'_>) -> Option<(Option<&str>, String)> {
    let mut code = sql.code().skip_while(|token| !token.is("concurrently")).skip(1);
    let index = code.by_ref().take_while(|token| !token.is("on")).last();
    let table = code.skip_while(|it| it.is("only")).take_while(|it| !it.is_one_of(&["(", "using"]));
    sql.starts_with(&["create"])
        .then(|| (index.map(|it| it.text), table.map(|it| it.text).collect()))
}
