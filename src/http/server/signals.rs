//! The signals that a server acts on.

use std::io;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Signal {
    Stop,
    #[cfg_attr(not(unix), allow(dead_code))]
    Reload,
}

#[cfg(unix)]
pub(super) struct Signals([tokio::signal::unix::Signal; 3]);

#[cfg(unix)]
impl Signals {
    pub fn catch() -> io::Result<Signals> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Signals([
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
            signal(SignalKind::hangup())?,
        ]))
    }

    pub async fn next(&mut self) -> Signal {
        let [interrupt, terminate, hangup] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => Signal::Stop,
            _ = terminate.recv() => Signal::Stop,
            _ = hangup.recv() => Signal::Reload,
        }
    }
}

#[cfg(windows)]
pub(super) struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
impl Signals {
    pub fn catch() -> io::Result<Signals> {
        tokio::signal::windows::ctrl_c().map(Signals)
    }

    pub async fn next(&mut self) -> Signal {
        self.0.recv().await;
        Signal::Stop
    }
}

/// Holds back the signals of a server for as long as it is unknown whether a program is one. When
/// this is dropped they arrive: at a server's handlers, or with their usual effect.
pub(crate) struct HeldSignals(());

impl HeldSignals {
    /// It holds for this thread, and for those that it starts meanwhile.
    pub fn new() -> HeldSignals {
        set_held(true);
        HeldSignals(())
    }
}

impl Drop for HeldSignals {
    fn drop(&mut self) {
        set_held(false);
    }
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn set_held(is_held: bool) {
    let change = if is_held { libc::SIG_BLOCK } else { libc::SIG_UNBLOCK };
    // SAFETY: the set is ours, and zero bytes are an empty one.
    unsafe {
        let mut set: libc::sigset_t = std::mem::zeroed();
        for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGTERM] {
            libc::sigaddset(&mut set, signal);
        }
        libc::pthread_sigmask(change, &set, std::ptr::null_mut());
    }
}

#[cfg(not(target_os = "linux"))]
fn set_held(_: bool) {}
