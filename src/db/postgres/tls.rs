//! TLS to PostgreSQL, as the URL's `sslmode` and `sslrootcert` ask for it.

use std::sync::Arc;

use postgres::config::SslMode;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    ClientConfig, ConfigBuilder, DigitallySignedStruct, RootCertStore, SignatureScheme,
    WantsVerifier,
};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::db::Problem;
use crate::db::error::shown;
use crate::route::percent_decode;

pub(super) struct Tls {
    pub mode: SslMode,
    pub connect: MakeRustlsConnect,
}

/// Splits off the options that the client does not know.
pub(super) fn take_options(url: &str) -> Result<(String, Tls), Problem> {
    let after_password = url.find('@').unwrap_or(0);
    let (start, query) =
        url.split_at(url[after_password..].find('?').map_or(url.len(), |at| after_password + at));
    let (mut mode, mut roots, mut others) = ("disable", None, Vec::new());
    for option in query.split(['?', '&']).filter(|option| !option.is_empty()) {
        match option.split_once('=') {
            Some(("sslmode", value)) => mode = value,
            Some(("sslrootcert", path)) => {
                roots = Some(String::from_utf8_lossy(&percent_decode(path)).into_owned())
            }
            _ => others.push(option),
        }
    }
    let tls = match (mode, roots) {
        ("disable" | "allow", _) => Tls { mode: SslMode::Disable, connect: unverified()? },
        ("prefer", _) => Tls { mode: SslMode::Prefer, connect: unverified()? },
        ("require", None) => Tls { mode: SslMode::Require, connect: unverified()? },
        ("require" | "verify-ca" | "verify-full", roots) => {
            let config = builder()?.with_root_certificates(load_roots(roots.as_deref())?);
            Tls {
                mode: SslMode::Require,
                connect: MakeRustlsConnect::new(config.with_no_client_auth()),
            }
        }
        _ => return Err(Problem::Url),
    };
    Ok((format!("{start}?{}", others.join("&")), tls))
}

#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but the other provider is a far larger C build"
)]
fn provider() -> CryptoProvider {
    ring::default_provider()
}

fn builder() -> Result<ConfigBuilder<ClientConfig, WantsVerifier>, Problem> {
    let builder = ClientConfig::builder_with_provider(provider().into());
    builder.with_safe_default_protocol_versions().map_err(|error| Problem::Open(shown(error)))
}

fn load_roots(path: Option<&str>) -> Result<RootCertStore, Problem> {
    let certificates = match path {
        None | Some("system") => rustls_native_certs::load_native_certs().certs,
        Some(path) => CertificateDer::pem_file_iter(path)
            .and_then(Iterator::collect)
            .map_err(|error| Problem::Open(shown(format_args!("cannot read {path}: {error}"))))?,
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    Ok(roots)
}

/// Encrypts, and takes the server for whoever it says it is. That is what libpq's `require` means.
pub(super) fn unverified() -> Result<MakeRustlsConnect, Problem> {
    let verifier = AnyCertificate(provider().signature_verification_algorithms);
    let config = builder()?.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
    Ok(MakeRustlsConnect::new(config.with_no_client_auth()))
}

#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
