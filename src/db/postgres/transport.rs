//! The bytes to and from a server: a socket, with TLS or without.

use std::io;
use std::net::SocketAddr;

use bytes::BytesMut;
use postgres_protocol::message::frontend;
use rustls::pki_types::{CertificateDer, ServerName};
use sha2::{Digest, Sha256, Sha384, Sha512};
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use x509_cert::der::oid::db::rfc5912;

use super::config::{Config, Host};
use super::tls::Mode;
use super::verifier;

pub(super) trait Transport: AsyncRead + AsyncWrite + Send + Sync + Unpin {
    /// Has the runtime of the current context watch the socket from now on.
    fn change_runtime(&mut self) -> io::Result<()>;

    /// The server's certificate, if the connection uses TLS.
    fn certificate(&self) -> Option<&CertificateDer<'_>> {
        None
    }
}

impl Transport for TcpStream {
    fn change_runtime(&mut self) -> io::Result<()> {
        TcpStream::from_std(SockRef::from(&*self).try_clone()?.into()).map(|new| *self = new)
    }
}

#[cfg(unix)]
impl Transport for tokio::net::UnixStream {
    fn change_runtime(&mut self) -> io::Result<()> {
        Self::from_std(SockRef::from(&*self).try_clone()?.into()).map(|new| *self = new)
    }
}

impl Transport for TlsStream<TcpStream> {
    fn change_runtime(&mut self) -> io::Result<()> {
        self.get_mut().0.change_runtime()
    }

    fn certificate(&self) -> Option<&CertificateDer<'_>> {
        self.get_ref().1.peer_certificates()?.first()
    }
}

/// One way to reach one server.
#[derive(Clone, Copy)]
pub(super) struct Endpoint {
    /// An index into `Config::hosts`.
    pub host: usize,
    /// None for a Unix socket.
    pub address: Option<SocketAddr>,
    pub asks_for_tls: bool,
}

/// Each address of a host.
pub(super) async fn addresses_of(host: &Host) -> io::Result<Vec<Option<SocketAddr>>> {
    Ok(match host.address {
        _ if host.is_socket() => vec![None],
        Some(address) => vec![Some((address, host.port).into())],
        None => tokio::net::lookup_host((&*host.name, host.port)).await?.map(Some).collect(),
    })
}

impl Endpoint {
    /// Connects. If the server offers no TLS, goes on in plain text where `sslmode` allows that.
    pub async fn open(self, config: &Config) -> io::Result<Box<dyn Transport>> {
        let host = &config.hosts[self.host];
        let Some(address) = self.address else {
            #[cfg(unix)]
            return Ok(Box::new(
                tokio::net::UnixStream::connect(format!("{}/.s.PGSQL.{}", host.name, host.port))
                    .await?,
            ));
            #[cfg(not(unix))]
            return Err(io::ErrorKind::Unsupported.into());
        };
        let mut stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let socket = SockRef::from(&stream);
        config.keepalive.iter().try_for_each(|keepalive| socket.set_tcp_keepalive(keepalive))?;
        #[cfg(target_os = "linux")]
        socket.set_tcp_user_timeout(Some(config.tcp_user_timeout))?;

        if !(self.asks_for_tls && (config.tls.is_direct || offers_tls(&mut stream).await?)) {
            return match config.tls.mode >= Mode::Require {
                true => {
                    Err(io::Error::other("the server does not offer TLS, which `sslmode` requires"))
                }
                false => Ok(Box::new(stream)),
            };
        }
        let name =
            ServerName::try_from(host.name.clone()).or_else(|error| match config.tls.mode {
                Mode::VerifyCa | Mode::VerifyFull => Err(io::Error::other(error)),
                _ => Ok(address.ip().into()),
            })?;
        Ok(Box::new(TlsConnector::from(config.tls.client.clone()).connect(name, stream).await?))
    }
}

/// Asks the server for TLS, and reads only the one byte of its answer. Anything after that byte
/// would be unencrypted, and could have been injected by an attacker.
async fn offers_tls(stream: &mut TcpStream) -> io::Result<bool> {
    let mut request = BytesMut::new();
    frontend::ssl_request(&mut request);
    stream.write_all(&request).await?;
    match stream.read_u8().await? {
        b'S' => Ok(true),
        b'N' => Ok(false),
        _ => Err(io::Error::other("the server does not answer as PostgreSQL does")),
    }
}

/// What ties a password's proof to this certificate: `tls-server-end-point` of RFC 5929.
pub(super) fn channel_binding(certificate: &CertificateDer<'_>) -> Option<Vec<u8>> {
    Some(match verifier::parse(certificate)?.signature_algorithm.oid {
        rfc5912::SHA_1_WITH_RSA_ENCRYPTION
        | rfc5912::SHA_256_WITH_RSA_ENCRYPTION
        | rfc5912::ECDSA_WITH_SHA_256 => Sha256::digest(certificate).to_vec(),
        rfc5912::SHA_384_WITH_RSA_ENCRYPTION | rfc5912::ECDSA_WITH_SHA_384 => {
            Sha384::digest(certificate).to_vec()
        }
        rfc5912::SHA_512_WITH_RSA_ENCRYPTION | rfc5912::ECDSA_WITH_SHA_512 => {
            Sha512::digest(certificate).to_vec()
        }
        _ => return None,
    })
}
