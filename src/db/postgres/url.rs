//! A URL and the `PG…` variables, as the options that libpq would read from them.

use std::collections::BTreeMap;
use std::str::FromStr;

use crate::db::driver::Outcome;
use crate::db::error::Problem;
use crate::web::route::percent_decode;

/// The options that we follow, each with the variable that stands in for it.
const FOLLOWED: [(&str, &str); 31] = [
    ("application_name", "PGAPPNAME"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("client_encoding", ""),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("dbname", "PGDATABASE"),
    ("fallback_application_name", ""),
    ("gssencmode", "PGGSSENCMODE"),
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("keepalives", ""),
    ("keepalives_count", ""),
    ("keepalives_idle", ""),
    ("keepalives_interval", ""),
    ("load_balance_hosts", "PGLOADBALANCEHOSTS"),
    ("options", "PGOPTIONS"),
    ("passfile", "PGPASSFILE"),
    ("password", "PGPASSWORD"),
    ("port", "PGPORT"),
    ("require_auth", "PGREQUIREAUTH"),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    ("sslcert", "PGSSLCERT"),
    ("sslcertmode", "PGSSLCERTMODE"),
    ("sslkey", "PGSSLKEY"),
    ("sslmode", "PGSSLMODE"),
    ("sslnegotiation", "PGSSLNEGOTIATION"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslsni", "PGSSLSNI"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("tcp_user_timeout", ""),
    ("user", "PGUSER"),
];
/// These matter only to GSSAPI, or to a compression that no server offers any more.
const WITHOUT_EFFECT: [&str; 4] = ["gssdelegation", "gsslib", "krbsrvname", "sslcompression"];
/// Variables that ask for a check which we cannot make.
const REFUSED_VARIABLES: [&str; 3] = ["PGREQUIREPEER", "PGSSLCRL", "PGSSLCRLDIR"];

/// Each option's value by its name. Values are bytes, since a password need not be UTF-8.
#[derive(Default)]
pub(super) struct Options(BTreeMap<&'static str, Vec<u8>>);

impl Options {
    /// `url` is what follows `postgres://`.
    pub fn read(url: &str, variable: impl Fn(&str) -> Option<Vec<u8>>) -> Outcome<Options> {
        let mut options = Options::default();
        let (credentials, rest) = split_credentials(url);
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
        let (hosts, ports): (Vec<_>, Vec<_>) =
            authority.split(',').map(split_port).collect::<Option<_>>().ok_or(Problem::Url)?;
        let (hosts, ports) = (hosts.join(","), ports.join(","));
        let parts = [user, password, &hosts, &ports, database];
        for (name, value) in ["user", "password", "host", "port", "dbname"].into_iter().zip(parts) {
            if !value.is_empty() {
                options.0.insert(name, percent_decode(value).into());
            }
        }
        for option in query.split('&').filter(|option| !option.is_empty()) {
            let (name, value) = option.split_once('=').ok_or(Problem::Url)?;
            options.set(name, value).ok_or_else(|| {
                // What looks like an option may be a piece of a password that was not encoded.
                let is_name = name.bytes().all(|it| it.is_ascii_alphabetic() || it == b'_');
                let is_safe = is_name && name.len() < 64 && !query.contains('@');
                if is_safe { Problem::Option(name.into()) } else { Problem::Url }
            })?;
        }

        if variable("PGSERVICE").is_some() && options.bytes("host").is_none() {
            return Err(Problem::Option("PGSERVICE".into()));
        }
        for (name, source) in FOLLOWED.into_iter().filter(|(_, source)| !source.is_empty()) {
            variable(source).map(|value| options.0.entry(name).or_insert(value));
        }
        if variable("PGREQUIRESSL").is_some_and(|value| value.starts_with(b"1")) {
            options.0.entry("sslmode").or_insert(b"require".into());
        }
        match REFUSED_VARIABLES.into_iter().find(|name| variable(name).is_some()) {
            Some(name) => Err(Problem::Option(name.into())),
            None if options.0.values().any(|value| value.contains(&0)) => Err(Problem::Url),
            None => Ok(options),
        }
    }

    fn set(&mut self, name: &str, value: &str) -> Option<()> {
        let (name, value) = match (name, value) {
            ("ssl", "true") | ("requiressl", "1") => ("sslmode", "require"),
            ("requiressl", _) => ("sslmode", "prefer"),
            ("keepalives_retries", _) => ("keepalives_count", value),
            _ if WITHOUT_EFFECT.contains(&name) => return Some(()),
            other => other,
        };
        let (name, _) = FOLLOWED.into_iter().find(|(known, _)| *known == name)?;
        self.0.insert(name, percent_decode(value).into());
        Some(())
    }

    /// An option with an empty value counts as absent.
    pub fn bytes(&self, name: &str) -> Option<&[u8]> {
        self.0.get(name).map(Vec::as_slice).filter(|value| !value.is_empty())
    }

    pub fn text(&self, name: &str) -> Option<String> {
        self.bytes(name).map(|value| String::from_utf8_lossy(value).into_owned())
    }

    pub fn number<T: FromStr>(&self, name: &'static str) -> Outcome<Option<T>> {
        let wrong = |_| Problem::OptionValue(name, "a whole number".into());
        self.text(name).map(|text| text.trim().parse().map_err(wrong)).transpose()
    }

    pub fn choice<T: Copy>(&self, name: &'static str, choices: &[(&str, T)]) -> Outcome<Option<T>> {
        let Some(text) = self.text(name) else { return Ok(None) };
        let chosen = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(&text));
        let words = || choices.iter().map(|(word, _)| *word).collect::<Vec<_>>();
        chosen.map(|(_, choice)| Some(*choice)).ok_or_else(|| Problem::one_of(name, &words()))
    }
}

/// Splits off `user:password`. To libpq, an `@` after a `/` is part of the path. We also accept an
/// unencoded `/` in a password, where that is the only way to read the URL.
fn split_credentials(url: &str) -> (&str, &str) {
    let Some((before, after)) = url.split_once('@') else { return ("", url) };
    let is_in_path = before.split_once('/').is_some_and(|(authority, path)| {
        let has_hosts = authority.split(',').all(|host| split_port(host).is_some());
        has_hosts && (path.contains('?') || !authority.contains(':'))
    });
    if is_in_path { ("", url) } else { (before, after) }
}

fn split_port(host: &str) -> Option<(&str, &str)> {
    let (name, port) = match host.strip_prefix('[') {
        Some(rest) => rest.split_once("]:").or_else(|| Some((rest.strip_suffix(']')?, "")))?,
        None => host.split_once(':').unwrap_or((host, "")),
    };
    port.bytes().all(|byte| byte.is_ascii_digit()).then_some((name, port))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(url: &str) -> String {
        let variable = |name: &str| (name == "PGPORT").then(|| b"6000".to_vec());
        let show = |(name, value): (_, Vec<u8>)| format!("{name}={}", value.escape_ascii());
        match Options::read(url, variable) {
            Ok(options) => options.0.into_iter().map(show).collect::<Vec<_>>().join(" "),
            Err(problem) => problem.to_string(),
        }
    }

    #[test]
    fn a_url_reads_as_in_libpq() {
        for (url, options) in [
            ("", "port=6000"),
            ("a:b%40c@h:1/d", "dbname=d host=h password=b@c port=1 user=a"),
            ("[::1]:1,b/?user=me@shop", "host=::1,b port=1, user=me@shop"),
            ("h:1/d?options=-c%20a%3Db&host=%2Frun", "dbname=d host=/run options=-c a=b port=1"),
            ("a:b/c?d@h?ssl=true", "host=h password=b/c?d port=6000 sslmode=require user=a"),
            ("a:12/c@h", "host=h password=12/c port=6000 user=a"),
            ("h/d?sslcrl=a", "the option `sslcrl` is not supported"),
        ] {
            assert_eq!(read(url), options, "{url}");
        }
        assert!(read("a:p@ss?word=x@h").contains("malformed"));
    }
}
