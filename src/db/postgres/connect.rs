//! Opens a session: finds a server, proves who we are, and learns what it is like.

use std::time::Duration;

use bytes::BytesMut;
use fallible_iterator::FallibleIterator;
use postgres_protocol::authentication::md5_hash;
use postgres_protocol::authentication::sasl::{
    ChannelBinding, SCRAM_SHA_256, SCRAM_SHA_256_PLUS, ScramSha256,
};
use postgres_protocol::message::backend::{AuthenticationSaslBody, Message};
use postgres_protocol::message::frontend;
use rand::seq::SliceRandom;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use super::config::{Binding, Config, Role};
use super::transport::{self, Endpoint};
use super::wire::Wire;
use crate::db::driver::Outcome;
use crate::db::error::{Problem, shown};

/// How long we try to cancel the statement of a run that has given up on it.
const CANCEL_TIMEOUT: Duration = Duration::from_millis(250);

/// The other end of a connection.
#[derive(Clone, Copy)]
pub(super) struct Backend {
    endpoint: Endpoint,
    /// The process and the secret that a request to cancel has to name.
    key: (i32, i32),
    /// Whether a pooler is in between. Each transaction may then meet another session, so nothing
    /// may be left in one: no setting, no lock and no prepared statement.
    pub is_pooled: bool,
    /// Whether floats come with all their digits.
    pub has_exact_floats: bool,
}

/// Tries each host in turn. If none will do, the error has the reason for each.
pub(super) async fn connect(config: &Config) -> Outcome<(Wire, Backend)> {
    let mut hosts: Vec<usize> = (0..config.hosts.len()).collect();
    if config.shuffles_hosts {
        hosts.shuffle(&mut rand::rng());
    }
    let roles = match config.role {
        Role::PreferStandby => &[Role::Standby, Role::Any][..],
        ref role => std::slice::from_ref(role),
    };
    let mut reasons = Vec::new();
    for role in roles {
        for host in &hosts {
            if let Some(opened) = connect_to(config, *host, *role, &mut reasons).await {
                return Ok(opened);
            }
        }
    }
    reasons.dedup();
    Err(Problem::Open(reasons.join("; ")))
}

async fn connect_to(
    config: &Config,
    host: usize,
    role: Role,
    reasons: &mut Vec<String>,
) -> Option<(Wire, Backend)> {
    let addresses = transport::addresses_of(&config.hosts[host]).await;
    for address in addresses.map_err(|error| reasons.push(shown(error))).ok()? {
        let attempts = if address.is_some() { config.tls.attempts() } else { &[false] };
        for &asks_for_tls in attempts {
            let started = start(config, Endpoint { host, address, asks_for_tls }, role);
            match timeout(config.connect_timeout, started).await {
                Ok(Ok(opened)) => return Some(opened),
                Ok(Err(Problem::Open(reason) | Problem::Connection(reason))) => {
                    reasons.push(reason)
                }
                Ok(Err(refusal)) => reasons.push(refusal.to_string()),
                Err(_) => {
                    reasons.push("the server does not answer".into());
                    break;
                }
            }
        }
    }
    None
}

fn failed<T>(reason: &str) -> Outcome<T> {
    Err(Problem::Open(reason.into()))
}

async fn start(config: &Config, endpoint: Endpoint, role: Role) -> Outcome<(Wire, Backend)> {
    const FACTS: &str = "SELECT pg_backend_pid(), current_setting('extra_float_digits')::int > 0, \
        pg_is_in_recovery(), current_setting('transaction_read_only')::bool";
    let mut wire = Wire::new(endpoint.open(config).await?);
    let settings = config.startup.iter().map(|(name, value)| (*name, value.as_str()));
    frontend::startup_message(settings, &mut wire.output)?;
    authenticate(&mut wire, config, config.hosts[endpoint.host].password.as_deref()).await?;
    let mut key = (0, 0);
    while !wire.is_settled() {
        if let Message::BackendKeyData(data) = wire.next().await? {
            key = (data.process_id(), data.secret_key());
        }
    }

    let facts = wire.ask(FACTS).await?.concat();
    let [has_exact_floats, is_standby, is_read_only] =
        [1, 2, 3].map(|at| facts.get(at).is_some_and(|fact| fact == "t"));
    let fits = match role {
        Role::Any | Role::PreferStandby => true,
        Role::ReadWrite | Role::ReadOnly => is_read_only == (role == Role::ReadOnly),
        Role::Primary | Role::Standby => is_standby == (role == Role::Standby),
    };
    if !fits {
        return failed("the server is not of the kind that `target_session_attrs` asks for");
    }
    // A pooler announces a made-up process id, which differs from the server's real one.
    let is_pooled = facts.first() != Some(&key.0.to_string());
    if !has_exact_floats && !is_pooled {
        wire.ask("SET extra_float_digits = 3").await?;
    }
    Ok((
        wire,
        Backend { endpoint, key, is_pooled, has_exact_floats: has_exact_floats || !is_pooled },
    ))
}

async fn authenticate(wire: &mut Wire, config: &Config, password: Option<&[u8]>) -> Outcome<()> {
    let request = wire.next().await.map_err(|problem| match problem {
        // Another protocol's greeting, read as a message header, gives an absurd length.
        Problem::Memory => Problem::Open("the server does not answer as PostgreSQL does".into()),
        other => other,
    })?;
    let method = match request {
        Message::AuthenticationOk => "none",
        Message::AuthenticationCleartextPassword => "password",
        Message::AuthenticationMd5Password(_) => "md5",
        Message::AuthenticationSasl(_) => "scram-sha-256",
        _ => return failed("the server asks for GSSAPI or another method that is not supported"),
    };
    if config.methods.as_ref().is_some_and(|methods| !allows(methods, method)) {
        return failed(&format!("`require_auth` does not allow the server's method, `{method}`"));
    }
    match (request, password) {
        (Message::AuthenticationSasl(offer), Some(password)) => {
            prove(wire, config.channel_binding, &offer, password).await?
        }
        (Message::AuthenticationOk, _) | (_, Some(_))
            if config.channel_binding == Binding::Require =>
        {
            return failed("the server does not use channel binding, which is required");
        }
        (Message::AuthenticationOk, _) => return Ok(()),
        (Message::AuthenticationMd5Password(salted), Some(password)) => {
            let hash = md5_hash(config.user.as_bytes(), password, salted.salt());
            frontend::password_message(hash.as_bytes(), &mut wire.output)?;
        }
        (_, Some(password)) => frontend::password_message(password, &mut wire.output)?,
        (_, None) => return failed("the server asks for a password, and none was given"),
    }
    match wire.next().await? {
        Message::AuthenticationOk => Ok(()),
        _ => out_of_order(),
    }
}

/// Whether `require_auth` allows a method. It lists either the allowed methods, or the forbidden
/// ones with a `!` before each.
fn allows(list: &str, method: &str) -> bool {
    let is_listed = list.split(',').any(|item| item.trim_start_matches('!') == method);
    is_listed != list.starts_with('!')
}

fn out_of_order<T>() -> Outcome<T> {
    failed("the server broke off the authentication")
}

/// SCRAM, in which the server proves that it knows the password too.
async fn prove(
    wire: &mut Wire,
    binding: Binding,
    offer: &AuthenticationSaslBody,
    password: &[u8],
) -> Outcome<()> {
    let certificate = wire.transport.certificate().filter(|_| binding != Binding::Disable);
    let is_offered = offer.mechanisms().any(|name| Ok(name == SCRAM_SHA_256_PLUS))?;
    let (mechanism, channel) = match certificate.and_then(transport::channel_binding) {
        Some(hash) if is_offered => {
            (SCRAM_SHA_256_PLUS, ChannelBinding::tls_server_end_point(hash))
        }
        _ if binding == Binding::Require => {
            return failed("the server does not offer channel binding, which is required");
        }
        Some(_) => (SCRAM_SHA_256, ChannelBinding::unrequested()),
        None => (SCRAM_SHA_256, ChannelBinding::unsupported()),
    };
    let mut scram = ScramSha256::new(password, channel);
    frontend::sasl_initial_response(mechanism, scram.message(), &mut wire.output)?;
    let Message::AuthenticationSaslContinue(challenge) = wire.next().await? else {
        return out_of_order();
    };
    scram.update(challenge.data())?;
    frontend::sasl_response(scram.message(), &mut wire.output)?;
    let Message::AuthenticationSaslFinal(proof) = wire.next().await? else { return out_of_order() };
    Ok(scram.finish(proof.data())?)
}

impl Backend {
    /// Asks the server to stop the statement that it is running, and let go of its locks. Closing
    /// the connection is not enough, since a server at work does not look at it.
    pub async fn cancel(self, config: &Config) {
        let request = async {
            let (mut transport, mut message) = (self.endpoint.open(config).await?, BytesMut::new());
            frontend::cancel_request(self.key.0, self.key.1, &mut message);
            transport.write_all(&message).await?;
            transport.flush().await?;
            // The server closes this connection once it has handled the request.
            transport.read_u8().await
        };
        let _ = timeout(CANCEL_TIMEOUT, request).await;
    }
}
