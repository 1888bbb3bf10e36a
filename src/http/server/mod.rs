//! The server: its start, the accept loop, and what signals do to it.

mod head;
mod http1;
mod http2;
mod log;
mod shared;
mod shortcut;
mod signals;
mod socket;
mod timeouts;
mod workers;

use std::future::poll_fn;
use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::{Duration, Instant};

pub(crate) use log::Log;
pub(crate) use shared::Shared;
pub(crate) use signals::{Hangup, HeldSignals};
use signals::{Signal, Signals};
use socket::Socket;
use timeouts::{Phase, Stopping, Timeouts};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::Runtime;
use workers::Workers;

use crate::project::LogLevel;

/// The pause after a failed accept, in which connections can close and free their descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);
const BACKLOG: u32 = 4096;

/// A server that catches signals, and does not accept yet.
pub(crate) struct Server {
    signals: Signals,
    /// Whether a SIGHUP came during the start.
    is_reload_due: bool,
    runtime: Runtime,
}

impl Server {
    pub fn new(hangup: Hangup) -> io::Result<Server> {
        let runtime = crate::net::reactor::runtime()?;
        let signals = runtime.block_on(async { Signals::catch(hangup) })?;
        Ok(Server { signals, is_reload_due: false, runtime })
    }

    /// Does work that may take long, such as migrating. Gives nothing if a signal to stop comes
    /// first.
    pub fn prepare<T: Send + 'static>(
        &mut self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<Option<T>> {
        let (sender, mut done) = tokio::sync::oneshot::channel();
        std::thread::Builder::new().spawn(move || sender.send(work()))?;
        self.runtime.block_on(async {
            loop {
                tokio::select! {
                    outcome = &mut done => return outcome.map(Some).map_err(io::Error::other),
                    signal = self.signals.next() => match signal {
                        Signal::Reload => self.is_reload_due = true,
                        Signal::Stop => return Ok(None),
                    },
                }
            }
        })
    }

    pub fn bind(&self, address: &str) -> io::Result<TcpListener> {
        let _context = self.runtime.enter();
        // `localhost` can name an IPv6 address first, on a machine that has none.
        let chosen = address.to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6);
        listen(chosen.ok_or(io::ErrorKind::AddrNotAvailable)?)
    }

    /// Serves until a signal stops the server. `reload` is called for each reload signal, and may
    /// block.
    pub fn run(
        self,
        listener: TcpListener,
        shared: Arc<Shared>,
        reload: impl Fn() + Send + 'static,
    ) -> io::Result<()> {
        let Server { mut signals, is_reload_due, runtime } = self;
        // One reload at a time, and at most one waiting, which will see the newest file.
        let (request_reload, reloads) = std::sync::mpsc::sync_channel(1);
        std::thread::Builder::new().spawn(move || reloads.iter().for_each(|()| reload()))?;
        if is_reload_due {
            let _ = request_reload.try_send(());
        }

        let workers = Workers::start()?;
        runtime.block_on(async {
            let ((stop, receiver), has_begun) = (tokio::sync::watch::channel(()), Arc::default());
            let stopping = Stopping { receiver, has_begun: Arc::clone(&has_begun) };
            let accepting = tokio::spawn(accept(listener, workers, shared.clone(), stopping));
            while signals.next().await == Signal::Reload {
                let _ = request_reload.try_send(());
            }
            accepting.abort();
            has_begun.store(true, Relaxed);
            stop.send_replace(());
            let all_done = async {
                // Each connection holds a receiver, but a handler can outlast its connection.
                stop.closed().await;
                while shared.has_pending() {
                    tokio::time::sleep(Duration::from_millis(5)).await;
                }
            };
            let grace = shared.app().settings.grace;
            // A second signal ends the wait.
            tokio::select! {
                _ = tokio::time::timeout(grace, all_done) => {}
                () = signals.second_stop() => {}
            }
        });
        runtime.shutdown_background();
        shared.close();
        Ok(())
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // Lets a restarted server bind while old connections linger. On Windows the option would let
    // two servers share the port.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

async fn accept(listener: TcpListener, workers: Workers, shared: Arc<Shared>, stopping: Stopping) {
    let mut last_complaint: Option<Instant> = None;
    loop {
        // The socket leaves this thread's runtime, and joins that of its worker.
        match listener.accept().await.and_then(|(stream, peer)| Ok((stream.into_std()?, peer))) {
            Ok((stream, peer)) => {
                let (shared, stopping) = (shared.clone(), stopping.clone());
                workers.spawn(async move {
                    if let Ok(stream) = TcpStream::from_std(stream) {
                        serve(stream, peer.ip(), shared, stopping).await;
                    }
                });
            }
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                if last_complaint.is_none_or(|last| last.elapsed().as_secs() >= 1) {
                    shared
                        .log
                        .line(LogLevel::Error, format_args!("cannot accept a connection: {error}"));
                    last_complaint = Some(Instant::now());
                }
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

/// Serves a connection until it ends, or its time is up.
async fn serve(stream: TcpStream, client: IpAddr, shared: Arc<Shared>, stopping: Stopping) {
    let mut timeouts = Timeouts::new(shared.app().settings.idle, stopping);
    let mut socket = Socket::new(stream, timeouts.activity.clone());
    let version = poll_fn(|context| match socket.poll_is_http2(context) {
        Poll::Ready(is_http2) => Poll::Ready(is_http2.map_err(|_| None)),
        Poll::Pending => timeouts.poll(context).map(|phase| Err(Some(phase))),
    });
    let expired = match version.await {
        Ok(false) => match shortcut::serve(&mut socket, &shared, &mut timeouts).await {
            Ok(()) => http1::serve(socket, &shared, client, &mut timeouts).await,
            Err(expired) => expired,
        },
        Ok(true) => {
            // A client that has sent its preface is idle, and no longer new.
            timeouts.activity.note_request();
            Box::pin(http2::serve(socket, &shared, client, &mut timeouts)).await
        }
        Err(expired) => expired,
    };
    if expired == Some(Phase::Header) && !timeouts.is_ending() {
        shared.log.refusal(client, 408, &"the header did not end in time");
    }
}
