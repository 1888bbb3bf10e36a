//! The signals that a server acts on.

use std::io;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Signal {
    Stop,
    #[cfg_attr(not(unix), allow(dead_code))]
    Reload,
}

/// What SIGHUP does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hangup {
    Reloads,
    /// SIGHUP is taken to mean that the terminal has closed. Under `nohup` it stays ignored.
    Stops,
}

#[cfg(unix)]
pub(super) struct Signals {
    interrupt: tokio::signal::unix::Signal,
    terminate: tokio::signal::unix::Signal,
    hangup: tokio::signal::unix::Signal,
    on_hangup: Signal,
}

#[cfg(unix)]
impl Signals {
    pub fn catch(hangup: Hangup) -> io::Result<Signals> {
        use tokio::signal::unix::{SignalKind, signal};
        let stops = hangup == Hangup::Stops && !ignores_hangup();
        Ok(Signals {
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
            hangup: signal(SignalKind::hangup())?,
            on_hangup: if stops { Signal::Stop } else { Signal::Reload },
        })
    }

    pub async fn next(&mut self) -> Signal {
        tokio::select! {
            _ = self.interrupt.recv() => Signal::Stop,
            _ = self.terminate.recv() => Signal::Stop,
            _ = self.hangup.recv() => self.on_hangup,
        }
    }

    /// Waits for a second request to stop. SIGHUP does not count, since a closing terminal can send
    /// it twice.
    pub async fn second_stop(&mut self) {
        tokio::select! {
            _ = self.interrupt.recv() => {}
            _ = self.terminate.recv() => {}
        }
    }
}

#[cfg(unix)]
#[allow(unsafe_code)]
fn ignores_hangup() -> bool {
    // SAFETY: zero bytes are a valid `sigaction`, and with no new action the call only reads.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(libc::SIGHUP, std::ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_IGN
    }
}

#[cfg(windows)]
pub(super) struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
impl Signals {
    pub fn catch(_: Hangup) -> io::Result<Signals> {
        tokio::signal::windows::ctrl_c().map(Signals)
    }

    pub async fn next(&mut self) -> Signal {
        self.0.recv().await;
        Signal::Stop
    }

    pub async fn second_stop(&mut self) {
        self.next().await;
    }
}

/// Holds back the signals of a server for as long as it is unknown whether a program is one. When
/// this is dropped they arrive: at a server's handlers, or with their usual effect.
pub(crate) struct HeldSignals(());

impl HeldSignals {
    /// Blocks the signals on this thread, and on the threads that it starts meanwhile.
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
