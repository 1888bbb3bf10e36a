//! `flint.toml`

use std::ops::Range;
use std::str::FromStr;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::compile::{CompileError, Findings, MANIFEST, normalize};
use crate::diagnostic::{Diagnostic, Location, did_you_mean, nearest, printable, quote};
use crate::image::SiteSettings;
use crate::image::format::StoredLimits;
use crate::image::migration::Engine;
use crate::units::{UnitError, parse_duration, parse_size};
use crate::web::url::without_usual_port;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Manifest {
    pub name: String,
    pub host: String,
    pub port: u16,
    pub log: LogLevel,
    /// Folders, as paths from the root.
    pub routes: String,
    pub pages: String,
    pub public: Option<String>,
    /// Each folder that a key names, and where. It is expected to exist.
    pub named_folders: Vec<(String, Location)>,
    pub limits: StoredLimits,
    pub site: SiteSettings,
    /// The database that the SQL is written for. Only the checker uses this.
    pub engine: Option<Engine>,
}

impl Default for Manifest {
    fn default() -> Manifest {
        Manifest {
            name: String::new(),
            host: "127.0.0.1".into(),
            port: 3000,
            log: LogLevel::Info,
            routes: "routes".into(),
            pages: "pages".into(),
            public: None,
            named_folders: Vec::new(),
            limits: StoredLimits::default(),
            site: SiteSettings::default(),
            engine: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum LogLevel {
    Off,
    Error,
    Warn,
    Info,
    Debug,
}

impl FromStr for LogLevel {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<LogLevel, BadValue> {
        Ok(match text.trim().to_ascii_lowercase().as_str() {
            "off" => LogLevel::Off,
            "error" => LogLevel::Error,
            "warn" => LogLevel::Warn,
            "info" => LogLevel::Info,
            "debug" => LogLevel::Debug,
            _ => return Err(BadValue::LogLevel),
        })
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum BadValue {
    #[error("expected a string in quotes")]
    Text,
    #[error("expected a table")]
    Table,
    #[error("expected ASCII letters, digits, `-` and `_`, starting with a letter or a digit")]
    Name,
    #[error("expected a port number from 0 to 65535")]
    Port,
    #[error("expected a count of instructions, or \"none\"")]
    Budget,
    #[error("expected `off`, `error`, `warn`, `info` or `debug`")]
    LogLevel,
    #[error("expected a folder inside the project")]
    Folder,
    #[error("expected a folder below the project's own, whose sources would else be served")]
    PublicFolder,
    #[error("expected \"sqlite\" or \"postgres\"")]
    Engine,
    #[error("expected `true` or `false`")]
    Switch,
    #[error("expected a list of strings, such as [\"a\", \"b\"]")]
    List,
    #[error("expected origins such as \"https://app.example.com\", with no path, or just \"*\"")]
    Origin,
    #[error("browsers send no credentials where any origin is allowed; name the origins")]
    AnyOriginWithCredentials,
    #[error("expected a language such as \"en\" or \"pt-BR\"")]
    Language,
    #[error("expected a duration of at least a second, such as \"720h\"")]
    Lifetime,
    #[error(transparent)]
    Unit(#[from] UnitError),
}

type Setter = fn(&mut Manifest, &DeValue<'_>) -> Result<(), BadValue>;

/// Every key, by table.
const KEYS: &[(&str, &[(&str, Setter)])] = &[
    (
        "project",
        &[("name", |m, v| check_name(text(v)?).map(|v| m.name = v.into())), ("version", unused)],
    ),
    (
        "server",
        &[
            ("host", |m, v| text(v).map(|v| m.host = v.into())),
            ("port", |m, v| integer(v).ok_or(BadValue::Port).map(|v| m.port = v)),
            ("log", |m, v| text(v)?.parse().map(|v| m.log = v)),
            ("routes", |m, v| folder(v).map(|v| m.routes = v)),
            ("pages", |m, v| folder(v).map(|v| m.pages = v)),
            ("public", |m, v| public_folder(v).map(|v| m.public = Some(v))),
            ("same_origin", |m, v| switch(v).map(|v| m.site.same_origin = v)),
            // Conventions only: `use` reaches these folders by path.
            ("services", unused),
            ("repositories", unused),
            ("components", unused),
        ],
    ),
    (
        "limits",
        &[
            ("budget", |m, v| budget(v).map(|v| m.limits.budget = Some(v))),
            ("memory", |m, v| size(v).map(|v| m.limits.memory_bytes = Some(v))),
            ("timeout", |m, v| millis(v).map(|v| m.limits.timeout_millis = Some(v))),
            ("body", |m, v| size(v).map(|v| m.limits.body_bytes = Some(v))),
            ("idle", |m, v| millis(v).map(|v| m.site.idle_millis = Some(v))),
            ("grace", |m, v| millis(v).map(|v| m.site.grace_millis = Some(v))),
        ],
    ),
    (
        "database",
        &[("engine", |m, v| {
            Engine::named(text(v)?).ok_or(BadValue::Engine).map(|v| m.engine = Some(v))
        })],
    ),
    (
        "cors",
        &[
            ("origins", |m, v| {
                origins(v).map(|v| m.site.cors_origins = v).and_then(|()| check_cors(m))
            }),
            ("credentials", |m, v| {
                switch(v).map(|v| m.site.cors_credentials = v).and_then(|()| check_cors(m))
            }),
        ],
    ),
    (
        "session",
        &[
            ("lifetime", |m, v| lifetime(v).map(|v| m.site.session_millis = Some(v))),
            ("secure", |m, v| switch(v).map(|v| m.site.session_secure = Some(v))),
        ],
    ),
    (
        "pages",
        &[
            ("lang", |m, v| language(v).map(|v| m.site.head.lang = v.into())),
            ("icon", |m, v| text(v).map(|v| m.site.head.icon = v.into())),
            ("styles", |m, v| texts(v).map(|v| m.site.head.styles = v)),
        ],
    ),
];

fn text<'v>(value: &'v DeValue<'_>) -> Result<&'v str, BadValue> {
    value.as_str().ok_or(BadValue::Text)
}

fn unused(_: &mut Manifest, value: &DeValue<'_>) -> Result<(), BadValue> {
    text(value).map(drop)
}

fn integer<T: TryFrom<u64>>(value: &DeValue<'_>) -> Option<T> {
    let integer = value.as_integer()?;
    u64::from_str_radix(integer.as_str(), integer.radix()).ok()?.try_into().ok()
}

pub(crate) fn check_name(name: &str) -> Result<&str, BadValue> {
    let is_valid = name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_');
    is_valid.then_some(name).ok_or(BadValue::Name)
}

fn folder(value: &DeValue<'_>) -> Result<String, BadValue> {
    normalize(text(value)?).map_err(|_| BadValue::Folder)
}

fn public_folder(value: &DeValue<'_>) -> Result<String, BadValue> {
    Some(folder(value)?).filter(|folder| !folder.is_empty()).ok_or(BadValue::PublicFolder)
}

fn switch(value: &DeValue<'_>) -> Result<bool, BadValue> {
    value.as_bool().ok_or(BadValue::Switch)
}

fn texts(value: &DeValue<'_>) -> Result<Vec<String>, BadValue> {
    let items = value.as_array().ok_or(BadValue::List)?.iter();
    items.map(|item| item.get_ref().as_str().map(str::to_owned).ok_or(BadValue::List)).collect()
}

/// Reads a list of origins, normalised to the form of a browser's `Origin` header.
fn origins(value: &DeValue<'_>) -> Result<Vec<String>, BadValue> {
    let tidy = |origin: &String| {
        let origin = origin.to_ascii_lowercase();
        let (scheme, host) = origin.strip_suffix('/').unwrap_or(&origin).split_once("://")?;
        let is_made_of = |text: &str, marks: &str| {
            !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || marks.contains(c))
        };
        let is_valid = is_made_of(scheme, "+-.") && is_made_of(host, "-._:[]");
        is_valid.then(|| format!("{scheme}://{}", without_usual_port(scheme, host)))
    };
    match texts(value)? {
        any if any == ["*"] => Ok(any),
        listed => listed.iter().map(tidy).collect::<Option<_>>().ok_or(BadValue::Origin),
    }
}

fn check_cors(Manifest { site, .. }: &Manifest) -> Result<(), BadValue> {
    let is_unsound = site.cors_credentials && site.cors_origins == ["*"];
    if is_unsound { Err(BadValue::AnyOriginWithCredentials) } else { Ok(()) }
}

fn language<'v>(value: &'v DeValue<'_>) -> Result<&'v str, BadValue> {
    let is_tag =
        |tag: &&str| tag.split('-').all(|part| check_name(part).is_ok() && !part.contains('_'));
    Some(text(value)?).filter(is_tag).ok_or(BadValue::Language)
}

fn lifetime(value: &DeValue<'_>) -> Result<u64, BadValue> {
    millis(value)
        .ok()
        .filter(|it| (1000..StoredLimits::NONE).contains(it))
        .ok_or(BadValue::Lifetime)
}

fn budget(value: &DeValue<'_>) -> Result<u64, BadValue> {
    let none = (value.as_str() == Some("none")).then_some(StoredLimits::NONE);
    integer(value).or(none).ok_or(BadValue::Budget)
}

fn size(value: &DeValue<'_>) -> Result<u64, BadValue> {
    Ok(integer(value).map_or_else(|| parse_size(value.as_str().unwrap_or_default()), Ok)?)
}

fn millis(value: &DeValue<'_>) -> Result<u64, BadValue> {
    match value.as_str().unwrap_or_default() {
        "none" => Ok(StoredLimits::NONE),
        text => Ok(parse_duration(text)?.as_millis().try_into().unwrap_or(StoredLimits::NONE)),
    }
}

/// Parses decoded text, and returns the manifest with its warnings.
pub(crate) fn parse(source: &str) -> Result<(Manifest, Vec<Diagnostic>), CompileError> {
    let locate = |span: Range<usize>| {
        let span = source.floor_char_boundary(span.start)..source.ceil_char_boundary(span.end);
        Location::in_text(MANIFEST, source, span)
    };
    let document = DeTable::parse(source).map_err(|error| {
        let location = locate(error.span().unwrap_or_default());
        let line = location.excerpt.as_ref().map_or("", |excerpt| &excerpt.text);
        let odd_space = line.chars().find(|c| c.is_whitespace() && !c.is_ascii());
        let hint = match odd_space {
            _ if line.contains(['“', '”', '‘', '’']) => {
                Some("write straight quotes, not curly ones".into())
            }
            space => space.map(|c| {
                format!("this line has U+{:04X} where a plain space may be meant", u32::from(c))
            }),
        };
        Diagnostic::error(format_args!("invalid TOML: {}", printable(error.message())), location)
            .with_hint(hint)
    })?;

    let mut manifest = Manifest::default();
    let mut findings = Findings::default();
    let bad_value = |key: &str, value: &Spanned<DeValue<'_>>, error: BadValue| {
        Diagnostic::error(format_args!("bad `{key}`: {error}"), locate(value.span()))
    };
    let mut has_name = false;
    for (table_name, table) in document.get_ref() {
        let Some(keys) = look_up(KEYS, table_name, locate, &mut findings) else { continue };
        let Some(entries) = table.get_ref().as_table() else {
            findings.error(bad_value(table_name.get_ref(), table, BadValue::Table));
            continue;
        };
        for (key, value) in entries {
            let Some(set) = look_up(keys, key, locate, &mut findings) else { continue };
            has_name |= key.get_ref() == "name";
            match set(&mut manifest, value.get_ref()) {
                Ok(()) => manifest.named_folders.extend(
                    named_folder(key.get_ref(), value.get_ref())
                        .map(|it| (it, locate(value.span()))),
                ),
                // A bad log level is only a warning: it is harmless, and Flint 0.4 manifests may
                // have one.
                Err(error @ BadValue::LogLevel) => findings.warn(
                    bad_value(key.get_ref(), value, error).with_hint(Some("`info` is used".into())),
                ),
                Err(error) => findings.error(bad_value(key.get_ref(), value, error)),
            }
        }
    }
    if !has_name {
        let hint = "write `[project]` and, below it, `name = \"my-app\"`".to_owned();
        findings.error(
            Diagnostic::error("the project has no name", Location::new(MANIFEST, None))
                .with_hint(Some(hint)),
        );
    }
    Ok((manifest, findings.finish()?))
}

fn named_folder(key: &str, value: &DeValue<'_>) -> Option<String> {
    folder(value).ok().filter(|folder| match key {
        "routes" | "pages" | "public" => true,
        // No build reads these folders, so one that just has its conventional name need not exist.
        "services" | "repositories" | "components" => folder != key,
        _ => false,
    })
}

/// Finds a key in one level of [`KEYS`], or warns of it.
fn look_up<T: Copy>(
    known: &[(&str, T)],
    key: &Spanned<impl AsRef<str>>,
    locate: impl Fn(Range<usize>) -> Location,
    findings: &mut Findings,
) -> Option<T> {
    let name = key.get_ref().as_ref();
    let found = known.iter().find(|(other, _)| *other == name);
    if found.is_none() && findings.takes_warnings() {
        let hint = nearest(name, known.iter().map(|(name, _)| *name)).map(did_you_mean);
        findings.warn(
            Diagnostic::error(format_args!("unknown key `{}`", quote(name)), locate(key.span()))
                .with_hint(hint),
        );
    }
    found.map(|(_, entry)| *entry)
}
