//! Checks a server's certificate as libpq does.
//!
//! rustls follows the rules of the web, and so refuses what the commands in PostgreSQL's manual
//! make: certificates of version 1, names in the subject, and a server that is its own root. So
//! each check asks rustls first, and then goes by OpenSSL's rules.

use std::net::IpAddr;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, SignatureVerificationAlgorithm, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use x509_cert::Certificate;
use x509_cert::der::oid::db::{rfc4519, rfc5280};
use x509_cert::der::{Decode, Encode, EncodeValue};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage, KeyUsage, SubjectAltName};
use x509_cert::spki::AlgorithmIdentifierOwned;

/// A server chooses its intermediates, so the search for a path has to be bounded.
const MAX_INTERMEDIATES: usize = 5;

type Algorithm = &'static dyn SignatureVerificationAlgorithm;

#[derive(Debug)]
pub(super) struct Verifier {
    /// The trusted roots. If this is `None`, any certificate is accepted.
    pub roots: Option<Vec<CertificateDer<'static>>>,
    pub checks_name: bool,
    pub algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(roots) = &self.roots else { return Ok(ServerCertVerified::assertion()) };
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(roots.iter().cloned());
        let (parsed, all) = (ParsedCertificate::try_from(own), self.algorithms.all);
        let by_the_web = parsed.and_then(|parsed| {
            verify_server_cert_signed_by_trust_anchor(&parsed, &store, intermediates, now, all)
        });
        let certificate = || parse(own).ok_or(CertificateError::BadEncoding);
        if by_the_web.is_err() {
            let intermediates = intermediates.iter().take(MAX_INTERMEDIATES).filter_map(parse);
            let roots = roots.iter().filter_map(parse).collect();
            let paths =
                Paths { roots, intermediates: intermediates.collect(), now, algorithms: all };
            paths.lead_to_a_root(&certificate()?, 0)?;
        }
        if self.checks_name && !is_for(&certificate()?, &name.to_str()) {
            return Err(CertificateError::NotValidForName.into());
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, own, signed, &self.algorithms).or_else(|error| {
            let mut mapping = self.algorithms.mapping.iter();
            let fitting = mapping.find(|(scheme, _)| *scheme == signed.scheme).map(|(_, it)| *it);
            let (mut fitting, signature) = (fitting.unwrap_or_default().iter(), signed.signature());
            let is_valid = |own| fitting.any(|it| has_signed(&own, *it, message, signature));
            parse(own).is_some_and(is_valid).then(HandshakeSignatureValid::assertion).ok_or(error)
        })
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, own, signed, &self.algorithms).or_else(|error| {
            let key =
                parse(own).and_then(|it| it.tbs_certificate.subject_public_key_info.to_der().ok());
            let key = key.ok_or(error)?.into();
            crypto::verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
        })
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

pub(super) fn parse(der: &CertificateDer<'_>) -> Option<Certificate> {
    Certificate::from_der(der).ok()
}

/// rustls names an algorithm by what is inside its identifier's sequence.
fn is_named(identifier: &AlgorithmIdentifierOwned, name: &[u8]) -> bool {
    let mut inside = Vec::new();
    identifier.encode_value(&mut inside).is_ok() && inside == name
}

fn has_signed(
    signer: &Certificate,
    algorithm: Algorithm,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let key = &signer.tbs_certificate.subject_public_key_info;
    is_named(&key.algorithm, &algorithm.public_key_alg_id())
        && algorithm
            .verify_signature(key.subject_public_key.raw_bytes(), message, signature)
            .is_ok()
}

struct Paths {
    roots: Vec<Certificate>,
    intermediates: Vec<Certificate>,
    now: UnixTime,
    algorithms: &'static [Algorithm],
}

impl Paths {
    /// `depth` is how many certificates lie below this one.
    fn lead_to_a_root(
        &self,
        certificate: &Certificate,
        depth: usize,
    ) -> Result<(), CertificateError> {
        self.check_alone(certificate)?;
        if self.roots.contains(certificate) {
            return Ok(());
        }
        let issuers = self.roots.iter().chain(&self.intermediates);
        let mut issuers =
            issuers.filter(|issuer| *issuer != certificate && depth <= MAX_INTERMEDIATES);
        match issuers.find(|issuer| self.has_issued(issuer, certificate, depth)) {
            Some(issuer) => self.lead_to_a_root(issuer, depth + 1),
            None => Err(CertificateError::UnknownIssuer),
        }
    }

    /// Checks a certificate's dates, purpose and extensions. We do not implement name constraints
    /// or unknown critical extensions, so a chain with those passes only if rustls accepts it.
    fn check_alone(&self, certificate: &Certificate) -> Result<(), CertificateError> {
        use rfc5280::{ID_CE_BASIC_CONSTRAINTS, ID_CE_EXT_KEY_USAGE, ID_CE_KEY_USAGE};
        let known = [
            ID_CE_BASIC_CONSTRAINTS,
            ID_CE_EXT_KEY_USAGE,
            ID_CE_KEY_USAGE,
            rfc5280::ID_CE_SUBJECT_ALT_NAME,
        ];
        let signed = &certificate.tbs_certificate;
        let has_unknown = signed.extensions.iter().flatten().any(|extension| {
            extension.critical && !known.contains(&extension.extn_id)
                || extension.extn_id == rfc5280::ID_CE_NAME_CONSTRAINTS
        });
        let is_for_servers = signed.get::<ExtendedKeyUsage>().is_ok_and(|usage| {
            usage.is_none_or(|(_, usage)| usage.0.contains(&rfc5280::ID_KP_SERVER_AUTH))
        });
        match self.now.as_secs() {
            now if now < signed.validity.not_before.to_unix_duration().as_secs() => {
                Err(CertificateError::NotValidYet)
            }
            now if now > signed.validity.not_after.to_unix_duration().as_secs() => {
                Err(CertificateError::Expired)
            }
            _ if has_unknown => Err(CertificateError::UnhandledCriticalExtension),
            _ if !is_for_servers => Err(CertificateError::InvalidPurpose),
            _ => Ok(()),
        }
    }

    fn has_issued(&self, issuer: &Certificate, certificate: &Certificate, depth: usize) -> bool {
        let of_issuer = &issuer.tbs_certificate;
        let is_authority = match of_issuer.get::<BasicConstraints>() {
            Ok(Some((_, it))) => {
                it.ca && it.path_len_constraint.is_none_or(|most| depth <= most.into())
            }
            // A version 1 certificate cannot say that it is an authority, so it counts as one only
            // if it is a self-signed root.
            Ok(None) => {
                of_issuer.extensions.is_none()
                    && of_issuer.subject == of_issuer.issuer
                    && self.roots.contains(issuer)
            }
            Err(_) => false,
        };
        let may_sign = of_issuer.get::<KeyUsage>();
        let verifies = |message: Vec<u8>| {
            self.algorithms.iter().any(|algorithm| {
                is_named(&certificate.signature_algorithm, &algorithm.signature_alg_id())
                    && has_signed(issuer, *algorithm, &message, certificate.signature.raw_bytes())
            })
        };
        of_issuer.subject == certificate.tbs_certificate.issuer
            && is_authority
            && may_sign.is_ok_and(|usage| usage.is_none_or(|(_, usage)| usage.key_cert_sign()))
            && certificate.tbs_certificate.to_der().is_ok_and(verifies)
    }
}

/// Whether a certificate is for this host. The subject's common name counts only if there is no
/// alternative name of the host's kind, DNS name or IP address.
fn is_for(certificate: &Certificate, host: &str) -> bool {
    let Ok(names) = certificate.tbs_certificate.get::<SubjectAltName>() else { return false };
    let address = host.parse().ok().map(|address| match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    });
    let mut has_its_kind = false;
    for name in names.iter().flat_map(|(_, names)| &names.0) {
        let (is_its_kind, fits) = match name {
            GeneralName::DnsName(name) => (address.is_none(), covers(name.as_bytes(), host)),
            GeneralName::IpAddress(it) => {
                (address.is_some(), address.as_deref() == Some(it.as_bytes()))
            }
            _ => continue,
        };
        if fits {
            return true;
        }
        has_its_kind |= is_its_kind;
    }
    let mut subject = certificate.tbs_certificate.subject.0.iter().flat_map(|part| part.0.iter());
    let common_name = subject.find(|attribute| attribute.oid == rfc4519::CN);
    !has_its_kind && common_name.is_some_and(|name| covers(name.value.value(), host))
}

/// A `*` at the start stands for one label.
fn covers(name: &[u8], host: &str) -> bool {
    match (name.strip_prefix(b"*."), host.split_once('.')) {
        (Some(domain), Some((_, rest))) => domain.eq_ignore_ascii_case(rest.as_bytes()),
        _ => name.eq_ignore_ascii_case(host.as_bytes()),
    }
}
