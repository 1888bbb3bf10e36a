//! What an app runs under: the defaults, its manifest, and what its host says instead.

use std::time::Duration;

use crate::http::exchange::{Secrets, Sessions};
use crate::image::Image;
use crate::vm::{Jit, Limits};

#[derive(Clone)]
pub(crate) struct Settings {
    pub limits: Limits,
    pub jit: Jit,
    pub body_bytes: u64,
    /// How long a connection may wait for its next request.
    pub idle: Duration,
    /// How long requests under way may take after a signal to stop.
    pub grace: Duration,
    pub secrets: Option<Secrets>,
    /// In development, a 500 tells the client what went wrong, and a session needs no HTTPS.
    pub is_development: bool,
}

impl Settings {
    pub fn of(image: &Image) -> Settings {
        let (stored, site) = (image.project().limits, image.site());
        let defaults =
            Limits::default().with_memory(64 << 20).with_timeout(Duration::from_secs(10));
        Settings {
            limits: defaults.with_stored(stored),
            jit: Jit::default(),
            body_bytes: stored.body_bytes.unwrap_or(2 << 20),
            // Longer than the minute for which proxies keep a connection, so that they close it
            // first.
            idle: Duration::from_millis(site.idle_millis.unwrap_or(75_000)),
            // Shorter than the ten seconds after which Docker kills.
            grace: Duration::from_millis(site.grace_millis.unwrap_or(9_000)),
            secrets: None,
            is_development: false,
        }
    }

    pub(super) fn sessions(&self, image: &Image) -> Option<Sessions> {
        const THIRTY_DAYS: Duration = Duration::from_hours(720);
        Some(Sessions {
            secrets: self.secrets.clone()?,
            lifetime: image.site().session_millis.map_or(THIRTY_DAYS, Duration::from_millis),
            is_secure: !self.is_development && image.site().session_secure != Some(false),
        })
    }
}
