//! The fields of a query or a form, parsed once and then found by name.

use std::borrow::Cow;

use bytes::Bytes;

use super::multipart;

/// The memory that a field takes besides its text.
const FIELD_BYTES: usize = size_of::<Field>() + 32;

pub(super) struct Field {
    pub name: String,
    pub value: Bytes,
    /// Only an upload has one.
    pub file_name: Option<String>,
}

/// Sorted by name. Fields with the same name keep the order in which they came.
#[derive(Default)]
pub(super) struct Fields(Vec<Field>);

/// How a body is to be read, by its `Content-Type`.
pub(super) enum Encoding {
    /// Also for a body that has no type.
    Url,
    /// With its boundary.
    Multipart(Vec<u8>),
    NoForm,
}

impl Encoding {
    pub fn of(content_type: &[u8]) -> Encoding {
        let (kind, mut parameters) = multipart::split_parameters(content_type);
        if kind.is_empty() || kind.eq_ignore_ascii_case(b"application/x-www-form-urlencoded") {
            return Encoding::Url;
        }
        let boundary = parameters.find(|(name, _)| name.eq_ignore_ascii_case(b"boundary"));
        let boundary = boundary.filter(|_| kind.eq_ignore_ascii_case(b"multipart/form-data"));
        boundary.map_or(Encoding::NoForm, |(_, boundary)| Encoding::Multipart(boundary))
    }

    /// An upper bound on the memory that parsing takes.
    pub fn cost(&self, body: &[u8]) -> usize {
        match self {
            Encoding::Url => {
                body.len() + FIELD_BYTES * (1 + memchr::memchr_iter(b'&', body).count())
            }
            // The parts stay in the body, and each has a header that is about as long as a `Field`.
            Encoding::Multipart(boundary) => {
                FIELD_BYTES * memchr::memmem::find_iter(body, boundary).count()
            }
            Encoding::NoForm => 0,
        }
    }

    pub fn parse(&self, body: &Bytes) -> Fields {
        let field = |(name, value): (Cow<'_, str>, Cow<'_, str>)| {
            let value = match value {
                Cow::Borrowed(plain) => body.slice_ref(plain.as_bytes()),
                Cow::Owned(decoded) => decoded.into(),
            };
            Field { name: name.into(), value, file_name: None }
        };
        let mut fields: Vec<Field> = match self {
            Encoding::Url => form_urlencoded::parse(body).map(field).collect(),
            Encoding::Multipart(boundary) => {
                let field = |multipart::Part { name, content, file_name }| Field {
                    name,
                    value: body.slice_ref(content),
                    file_name,
                };
                multipart::parts(body, boundary).map(field).collect()
            }
            Encoding::NoForm => Vec::new(),
        };
        fields.sort_by(|a, b| a.name.cmp(&b.name));
        Fields(fields)
    }
}

impl Fields {
    pub fn named(&self, name: &str) -> &[Field] {
        let from = &self.0[self.0.partition_point(|field| *field.name < *name)..];
        &from[..from.partition_point(|field| field.name == name)]
    }
}
