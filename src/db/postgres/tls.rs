//! TLS to PostgreSQL, as `sslmode` and its fellow options ask for it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::ServerCertVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, RootCertStore};

use super::url::Options;
use super::verifier::Verifier;
use crate::db::driver::Outcome;
use crate::db::error::{Problem, shown};

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

pub(super) struct Tls {
    pub mode: Mode,
    /// Whether the handshake starts without asking first, as PostgreSQL 17 allows.
    pub is_direct: bool,
    pub client: Arc<ClientConfig>,
}

impl Tls {
    pub fn new(options: &Options) -> Outcome<Tls> {
        let modes = [
            ("disable", Mode::Disable),
            ("allow", Mode::Allow),
            ("prefer", Mode::Prefer),
            ("require", Mode::Require),
            ("verify-ca", Mode::VerifyCa),
            ("verify-full", Mode::VerifyFull),
        ];
        let roots = options.text("sslrootcert");
        let mode = match (options.choice("sslmode", &modes)?, roots.as_deref() == Some("system")) {
            // Anyone can get a certificate from the system's roots, so only the name proves
            // anything.
            (None | Some(Mode::Require | Mode::VerifyCa | Mode::VerifyFull), true) => {
                Mode::VerifyFull
            }
            (Some(_), true) => {
                return Err(wanted("sslmode", "`verify-full` with `sslrootcert=system`"));
            }
            (mode, false) => mode.unwrap_or(Mode::Prefer),
        };
        let is_direct =
            options.choice("sslnegotiation", &[("postgres", false), ("direct", true)])?;
        if is_direct == Some(true) && mode < Mode::Require {
            return Err(wanted("sslmode", "`require` or stronger with `sslnegotiation=direct`"));
        }

        let numbers = [("TLSv1", 0), ("TLSv1.1", 1), ("TLSv1.2", 2), ("TLSv1.3", 3)];
        let lowest = options.choice("ssl_min_protocol_version", &numbers)?.unwrap_or(2);
        let highest = options.choice("ssl_max_protocol_version", &numbers[2..])?.unwrap_or(3);
        let versions = [(2, &TLS12), (3, &TLS13)].into_iter();
        let versions = versions.filter(|(number, _)| (lowest..=highest).contains(number));
        let provider = crate::net::tls::provider();
        let builder = ClientConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&versions.map(|(_, version)| version).collect::<Vec<_>>())
            .map_err(failed)?
            .dangerous()
            .with_custom_certificate_verifier(verifier(mode, roots.as_deref(), &provider)?);
        let mut client = match identity(options, mode, &provider)? {
            Some(identity) => builder.with_client_cert_resolver(Arc::new(identity)),
            None => builder.with_no_client_auth(),
        };
        client.enable_sni = options.choice("sslsni", &[("0", false), ("1", true)])? != Some(false);
        client.alpn_protocols = vec![b"postgresql".into()];
        Ok(Tls { mode, is_direct: is_direct == Some(true), client: client.into() })
    }

    /// Whether each attempt to connect asks for TLS, in order.
    pub fn attempts(&self) -> &'static [bool] {
        match self.mode {
            Mode::Disable => &[false],
            Mode::Allow => &[false, true],
            Mode::Prefer => &[true, false],
            Mode::Require | Mode::VerifyCa | Mode::VerifyFull => &[true],
        }
    }
}

fn wanted(option: &'static str, value: &str) -> Problem {
    Problem::OptionValue(option, value.into())
}

fn failed(error: impl ToString) -> Problem {
    Problem::Open(shown(error))
}

fn verifier(
    mode: Mode,
    roots: Option<&str>,
    provider: &Arc<CryptoProvider>,
) -> Outcome<Arc<dyn ServerCertVerifier>> {
    let of_the_system = || rustls_native_certs::load_native_certs().certs;
    let roots = match roots {
        // libpq refuses to verify without a file of roots. We use the system's roots, and check
        // both the name and the chain, as a browser does.
        None if mode >= Mode::VerifyCa => {
            let mut store = RootCertStore::empty();
            store.add_parsable_certificates(of_the_system());
            let builder =
                WebPkiServerVerifier::builder_with_provider(store.into(), provider.clone());
            return Ok(builder.build().map_err(failed)?);
        }
        Some("system") => Some(of_the_system()),
        Some(path)
            if mode >= Mode::VerifyCa || mode > Mode::Disable && Path::new(path).exists() =>
        {
            Some(certificates_in(path.as_ref())?)
        }
        Some(_) | None => None,
    };
    let algorithms = provider.signature_verification_algorithms;
    Ok(Arc::new(Verifier { roots, checks_name: mode == Mode::VerifyFull, algorithms }))
}

fn unreadable(path: &Path, error: impl std::fmt::Display) -> Problem {
    failed(format_args!("cannot read {}: {error}", path.display()))
}

fn certificates_in(path: &Path) -> Outcome<Vec<CertificateDer<'static>>> {
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(certificates) if certificates.is_empty() => {
            Err(unreadable(path, "it has no certificate"))
        }
        read => read.map_err(|error| unreadable(path, error)),
    }
}

/// The client's own certificate, if its file exists.
fn identity(
    options: &Options,
    mode: Mode,
    provider: &CryptoProvider,
) -> Outcome<Option<SingleCertAndKey>> {
    let file = |option, default| {
        let usual = || std::env::home_dir().unwrap_or_default().join(".postgresql").join(default);
        options.text(option).map_or_else(usual, PathBuf::from)
    };
    let (certificate, key) = (file("sslcert", "postgresql.crt"), file("sslkey", "postgresql.key"));
    let is_allowed = options.choice("sslcertmode", &[("allow", true), ("disable", false)])?;
    if is_allowed == Some(false) || mode == Mode::Disable || !certificate.exists() {
        return Ok(None);
    }
    let secret = PrivateKeyDer::from_pem_file(&key).map_err(|error| unreadable(&key, error))?;
    let signer =
        provider.key_provider.load_private_key(secret).map_err(|it| unreadable(&key, it))?;
    Ok(Some(CertifiedKey::new(certificates_in(&certificate)?, signer).into()))
}
