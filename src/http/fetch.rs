//! `fetch.request`: a request to another server, if the host has allowed that one.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use hyper::body::Body;
use hyper::header::{
    CONNECTION, CONTENT_LENGTH, HOST, HeaderValue, TRANSFER_ENCODING, UPGRADE, USER_AGENT,
};
use hyper::http::uri::Authority;
use hyper::{Method, Request, Response, Uri};
use hyper_util::rt::TokioIo;
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::body::ResponseBody;
use super::message;
use crate::diagnostic::quote;
use crate::isa::failure::FailureKind;
use crate::isa::signature::Effect::Suspends;
use crate::net::reactor::Reactor;
use crate::value::Value;
use crate::value::types::OBJECT;
use crate::vm::{Call, Fault, NativeError, Natives, Wait};

#[derive(Debug, thiserror::Error)]
enum FetchError {
    #[error("the URL must start with `http://` or `https://` and a host, and hold no password")]
    Url,
    #[error("cannot fetch from {0}: {1}")]
    Network(String, String),
    #[error("the answer's body is not UTF-8")]
    NotUtf8,
}

enum Failure {
    Network(Box<dyn std::error::Error + Send + Sync>),
    TooLarge,
}

impl<E: std::error::Error + Send + Sync + 'static> From<E> for Failure {
    fn from(error: E) -> Failure {
        Failure::Network(error.into())
    }
}

/// A host's name in lower case, and a port.
type Place = (String, u16);

/// Gives nothing for what `Authority` accepts but we do not: an empty host, a user name, or a port
/// that is no number.
fn place_of(authority: &Authority, usual_port: u16) -> Option<Place> {
    let port = match authority
        .as_str()
        .strip_prefix(authority.host())
        .filter(|_| !authority.host().is_empty())?
    {
        "" => usual_port,
        _ => authority.port_u16()?,
    };
    Some((authority.host().to_ascii_lowercase(), port))
}

impl Natives {
    /// Adds `fetch.request`, which may reach these servers and no others. Each is `HOST:PORT`, or a
    /// host alone for ports 80 and 443. Needs the `fetch` feature.
    pub fn allow_net<S: AsRef<str>>(
        &mut self,
        hosts: impl IntoIterator<Item = S>,
    ) -> io::Result<&mut Natives> {
        let mut allowed = Vec::new();
        for host in hosts {
            let host = host.as_ref().trim();
            let authority = host.parse::<Authority>().ok().filter(|_| !host.contains('*'));
            let places = authority.and_then(|it| Some([place_of(&it, 80)?, place_of(&it, 443)?]));
            allowed.extend(places.ok_or_else(|| {
                io::Error::new(
                    io::ErrorKind::InvalidInput,
                    format!("`{}` is not HOST or HOST:PORT", quote(host)),
                )
            })?);
        }
        install(self, allowed);
        Ok(self)
    }
}

pub(crate) fn install(natives: &mut Natives, allowed: Vec<Place>) {
    let summary = "Another server's answer to a method and a URL, with a body and headers.";
    let signature = Suspends.of(message::PARAMETERS, OBJECT, summary).optional(2);
    natives.define_raw("fetch.request", signature, move |call| fetch(call, &allowed));
}

fn fetch(call: &mut Call<'_>, allowed: &[Place]) -> Result<Value, NativeError> {
    let invalid = |error: FetchError| NativeError::from(error).with_kind(FailureKind::Invalid);
    let (place, outcome) = call.wait(|call| {
        let request = message::read_request(call)?;
        let (is_secure, place) =
            destination(request.uri()).ok_or_else(|| invalid(FetchError::Url))?;
        let shown = format!("{}:{}", quote(&place.0), place.1);
        if !allowed.contains(&place) {
            return Err(Fault::Forbidden(format!(
                "{shown} is not among the hosts that may be reached"
            ))
            .into());
        }
        let (deadline, limit, reactor) =
            (call.deadline(), call.memory_limit(), Reactor::nearest()?);
        let exchange = reactor.until(deadline, exchange(request, place, is_secure, limit));
        Ok(Wait::Future(Box::pin(async { (shown, exchange.await) })))
    })?;
    call.force_poll();
    match outcome.ok_or_else(|| call.timed_out())? {
        Ok(response) => {
            let body = str::from_utf8(response.body()).map_err(|_| invalid(FetchError::NotUtf8))?;
            message::describe(call, response.status(), response.headers(), body)
        }
        Err(Failure::TooLarge) => Err(Fault::Memory(call.memory_limit()).into()),
        Err(Failure::Network(error)) => {
            let cause = error
                .source()
                .map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}"));
            Err(NativeError::from(FetchError::Network(place, cause))
                .with_kind(FailureKind::Network))
        }
    }
}

/// Whether it is HTTPS, and where it leads.
fn destination(url: &Uri) -> Option<(bool, Place)> {
    let is_secure = ["http", "https"].iter().position(|it| url.scheme_str() == Some(it))? == 1;
    Some((is_secure, place_of(url.authority()?, if is_secure { 443 } else { 80 })?))
}

async fn exchange(
    request: Request<Bytes>,
    (host, port): Place,
    is_secure: bool,
    limit: usize,
) -> Result<Response<Vec<u8>>, Failure> {
    let host = host.trim_matches(['[', ']']).to_owned();
    let stream = TcpStream::connect((&*host, port)).await?;
    stream.set_nodelay(true)?;
    if !is_secure {
        return send(stream, request, limit).await;
    }
    // The first use reads the system's roots from the disk.
    let config = tokio::task::spawn_blocking(|| TLS.clone()).await??;
    send(TlsConnector::from(config).connect(host.try_into()?, stream).await?, request, limit).await
}

static TLS: LazyLock<Result<Arc<ClientConfig>, rustls::Error>> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let builder = ClientConfig::builder_with_provider(crate::net::tls::provider());
    Ok(builder
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth()
        .into())
});

async fn send(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    request: Request<Bytes>,
    limit: usize,
) -> Result<Response<Vec<u8>>, Failure> {
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    let receive = async {
        let (head, mut body) = sender.send_request(for_the_wire(request)?).await?.into_parts();
        let mut bytes = Vec::new();
        while let Some(frame) =
            std::future::poll_fn(|context| Pin::new(&mut body).poll_frame(context)).await
        {
            let data = frame?.into_data().unwrap_or_default();
            if bytes.len() + data.len() > limit {
                return Err(Failure::TooLarge);
            }
            bytes.extend_from_slice(&data);
        }
        Ok(Response::from_parts(head, bytes))
    };
    // A failure of the connection reaches `receive` too.
    tokio::select! {
        received = receive => received,
        never = async { drop(connection.await); std::future::pending().await } => never,
    }
}

/// Overrides the headers that a program may not choose: those that frame the body, and `Host`, with
/// which a request could reach another site at an allowed address.
fn for_the_wire(request: Request<Bytes>) -> Result<Request<ResponseBody>, Failure> {
    let (mut head, body) = request.into_parts();
    for name in [CONTENT_LENGTH, TRANSFER_ENCODING, UPGRADE] {
        head.headers.remove(name);
    }
    head.headers.insert(HOST, head.uri.authority().map_or("", Authority::as_str).parse()?);
    head.headers.insert(CONNECTION, HeaderValue::from_static("close"));
    head.headers.entry(USER_AGENT).or_insert(HeaderValue::from_static("flint"));
    if !body.is_empty() || matches!(head.method, Method::POST | Method::PUT | Method::PATCH) {
        head.headers.insert(CONTENT_LENGTH, body.len().into());
    }
    let query = head.uri.query().map(|query| format!("?{query}")).unwrap_or_default();
    head.uri = format!("{}{query}", head.uri.path()).parse()?;
    Ok(Request::from_parts(head, ResponseBody(body)))
}
