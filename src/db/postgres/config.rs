//! Where to connect to, as whom, and how.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use socket2::TcpKeepalive;

use super::tls::Tls;
use super::url::Options;
use crate::db::driver::Outcome;
use crate::db::error::{Problem, shown};

const DEFAULT_PORT: u16 = 5432;
/// Unlike libpq, we do not wait for ever unless the URL says so.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Config {
    pub hosts: Vec<Host>,
    pub shuffles_hosts: bool,
    pub role: Role,
    pub user: String,
    /// What the first message tells the server.
    pub startup: Vec<(&'static str, String)>,
    pub channel_binding: Binding,
    /// The value of `require_auth`, which lists the methods that the server may or may not ask for.
    pub methods: Option<String>,
    pub tls: Tls,
    pub connect_timeout: Duration,
    pub keepalive: Option<TcpKeepalive>,
    pub tcp_user_timeout: Duration,
}

pub(super) struct Host {
    /// A name, an address, or the folder of a socket.
    pub name: String,
    /// Where to connect to, without looking the name up.
    pub address: Option<IpAddr>,
    pub port: u16,
    pub password: Option<Vec<u8>>,
}

/// The kind of server that is wanted: `target_session_attrs`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
    PreferStandby,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Binding {
    Disable,
    Prefer,
    Require,
}

impl Host {
    pub fn is_socket(&self) -> bool {
        cfg!(unix) && self.address.is_none() && self.name.starts_with('/')
    }
}

impl Config {
    /// `url` is what follows `postgres://`.
    pub fn new(url: &str) -> Outcome<Config> {
        let variable = |name: &str| std::env::var_os(name).filter(|value| !value.is_empty());
        let options = Options::read(url, |name| Some(variable(name)?.into_encoded_bytes()))?;
        options.choice("gssencmode", &[("disable", ()), ("prefer", ())])?;
        options
            .choice("client_encoding", &["utf8", "utf-8", "unicode", "auto"].map(|it| (it, ())))?;

        let own_name = || whoami::username().map_err(|error| Problem::Open(shown(error)));
        let user = options.text("user").map_or_else(own_name, Ok)?;
        let database = options.text("dbname").unwrap_or_else(|| user.clone());
        let mut hosts = hosts(&options)?;
        for host in &mut hosts {
            let given = options.bytes("password").map(<[u8]>::to_vec);
            host.password = given.or_else(|| stored_password(&options, host, &database, &user));
        }
        let application = options.text("application_name");
        let settings = [
            ("user", Some(user.clone())),
            ("database", Some(database)),
            ("client_encoding", Some("UTF8".into())),
            ("timezone", variable("PGTZ").and_then(|zone| zone.into_string().ok())),
            ("datestyle", variable("PGDATESTYLE").and_then(|style| style.into_string().ok())),
            ("options", options.text("options")),
            ("application_name", application.or_else(|| options.text("fallback_application_name"))),
        ];

        let roles = [
            ("any", Role::Any),
            ("read-write", Role::ReadWrite),
            ("read-only", Role::ReadOnly),
            ("primary", Role::Primary),
            ("standby", Role::Standby),
            ("prefer-standby", Role::PreferStandby),
        ];
        let bindings = [
            ("disable", Binding::Disable),
            ("prefer", Binding::Prefer),
            ("require", Binding::Require),
        ];
        let balancing =
            options.choice("load_balance_hosts", &[("disable", false), ("random", true)])?;
        Ok(Config {
            hosts,
            shuffles_hosts: balancing == Some(true),
            role: options.choice("target_session_attrs", &roles)?.unwrap_or(Role::Any),
            user,
            startup: settings
                .into_iter()
                .filter_map(|(name, value)| Some((name, value?)))
                .collect(),
            channel_binding: options
                .choice("channel_binding", &bindings)?
                .unwrap_or(Binding::Prefer),
            methods: options.text("require_auth"),
            tls: Tls::new(&options)?,
            connect_timeout: match options.number::<i32>("connect_timeout")? {
                None => DEFAULT_TIMEOUT,
                Some(..=0) => Duration::MAX,
                Some(seconds) => Duration::from_secs(seconds.unsigned_abs().into()),
            },
            keepalive: keepalive(&options)?,
            tcp_user_timeout: (options.number::<u32>("tcp_user_timeout")?)
                .map_or(DEFAULT_TIMEOUT, |millis| Duration::from_millis(millis.into())),
        })
    }
}

fn hosts(options: &Options) -> Outcome<Vec<Host>> {
    let [names, addresses, ports] = ["host", "hostaddr", "port"].map(|name| {
        let list = options.text(name);
        list.iter().flat_map(|list| list.split(',')).map(str::to_owned).collect::<Vec<_>>()
    });
    let count = names.len().max(addresses.len()).max(1);
    let wrong = |name, wanted: &str| Problem::OptionValue(name, format!("{wanted} for each host"));
    if [names.len(), addresses.len()].iter().any(|length| ![0, count].contains(length)) {
        return Err(wrong("hostaddr", "one address"));
    }
    if ![0, 1, count].contains(&ports.len()) {
        return Err(wrong("port", "one number, or one"));
    }
    let host = |at: usize| {
        let item = |list: &[String], at: usize| list.get(at).filter(|it| !it.is_empty()).cloned();
        let address = item(&addresses, at).map(|text| text.parse::<IpAddr>()).transpose();
        let address = address.map_err(|_| wrong("hostaddr", "an IP address"))?;
        let port = item(&ports, at % ports.len().max(1)).map_or(Ok(DEFAULT_PORT), |it| it.parse());
        let name = item(&names, at).or_else(|| address.map(|address| address.to_string()));
        Ok(Host {
            name: name.unwrap_or_else(|| default_host().into()),
            address,
            port: port.map_err(|_| wrong("port", "a number up to 65535"))?,
            password: None,
        })
    };
    (0..count).map(host).collect()
}

/// Where distributions put the server's socket, and where PostgreSQL itself does.
fn default_host() -> &'static str {
    let is_there = |folder: &&str| cfg!(unix) && Path::new(folder).is_dir();
    ["/var/run/postgresql", "/tmp"].into_iter().find(is_there).unwrap_or("localhost")
}

fn keepalive(options: &Options) -> Outcome<Option<TcpKeepalive>> {
    // Zero leaves the system's own setting.
    let given = |name| Ok::<_, Problem>(options.number::<u16>(name)?.filter(|it| *it > 0));
    let mut keepalive = TcpKeepalive::new();
    if let Some(seconds) = given("keepalives_idle")? {
        keepalive = keepalive.with_time(Duration::from_secs(seconds.into()));
    }
    if let Some(seconds) = given("keepalives_interval")? {
        keepalive = keepalive.with_interval(Duration::from_secs(seconds.into()));
    }
    if let Some(count) = given("keepalives_count")? {
        keepalive = keepalive.with_retries(count.into());
    }
    Ok((options.number::<i32>("keepalives")? != Some(0)).then_some(keepalive))
}

/// Looks in the password file, whose lines are `host:port:database:user:password`.
fn stored_password(options: &Options, host: &Host, database: &str, user: &str) -> Option<Vec<u8>> {
    let path = options.text("passfile").map(PathBuf::from);
    let path = path.or_else(|| Some(std::env::home_dir()?.join(".pgpass")))?;
    let metadata = path.metadata().ok().filter(|metadata| metadata.is_file())?;
    // As libpq does, we pass over one that others can read.
    #[cfg(unix)]
    (std::os::unix::fs::MetadataExt::mode(&metadata) & 0o077 == 0).then_some(())?;
    let name = if host.name == default_host() { "localhost" } else { &host.name };
    let wanted = [name, &host.port.to_string(), database, user].map(|it| it.as_bytes().to_vec());
    std::fs::read(path).ok()?.split(|byte| *byte == b'\n').find_map(|line| {
        let mut fields = fields_of(line.strip_suffix(b"\r").unwrap_or(line)).into_iter();
        let fits = |wanted| fields.next().is_some_and(|field| field == b"*" || field == wanted);
        wanted.clone().into_iter().all(fits).then(|| fields.next())?
    })
}

fn fields_of(line: &[u8]) -> Vec<Vec<u8>> {
    let (mut fields, mut field, mut bytes) = (Vec::new(), Vec::new(), line.iter().copied());
    while let Some(byte) = bytes.next() {
        match byte {
            b':' => fields.push(std::mem::take(&mut field)),
            b'\\' => field.push(bytes.next().unwrap_or(byte)),
            _ => field.push(byte),
        }
    }
    fields.push(field);
    fields
}
