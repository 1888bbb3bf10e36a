//! The names of migrations. `NNN_name.ENGINE.sql` replaces `NNN_name.sql` on that database engine.

use std::collections::BTreeMap;

use crate::image::format::Migration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Engine {
    Sqlite,
    Postgres,
}

/// A migration's name, which has only letters, digits, `_` and `-`, and the engine that it is for.
pub(crate) fn parse_file_name(file_name: &str) -> Option<(&str, Option<Engine>)> {
    let stem = file_name.strip_suffix(".sql")?;
    let (name, engine) = match stem.split_once('.') {
        None => (stem, None),
        Some((name, engine)) => (name, Some(Engine::named(engine)?)),
    };
    let is_valid = name.starts_with(|c: char| c.is_ascii_digit())
        && name.chars().all(|c| c == '-' || crate::syntax::name::continues(c));
    is_valid.then_some((name, engine))
}

impl Engine {
    pub fn named(name: &str) -> Option<Engine> {
        [Engine::Sqlite, Engine::Postgres].into_iter().find(|engine| engine.name() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Engine::Sqlite => "sqlite",
            Engine::Postgres => "postgres",
        }
    }

    /// Each migration's name and its file for this engine, by number and then by name.
    pub fn choose(self, files: &[Migration]) -> Vec<(&str, &Migration)> {
        let mut chosen = BTreeMap::new();
        for file in files {
            let Some((name, engine)) = parse_file_name(&file.file_name) else { continue };
            let digits = name.split(|c: char| !c.is_ascii_digit()).next().unwrap_or_default();
            let number = digits.trim_start_matches('0');
            let order = (number.len(), number, name);
            if engine == Some(self) || engine.is_none() && !chosen.contains_key(&order) {
                chosen.insert(order, (name, file));
            }
        }
        chosen.into_values().collect()
    }
}
