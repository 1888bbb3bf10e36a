//! The accept loop, and what signals do to it.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::watch;

use super::signals::{Signal, Signals};
use super::workers::Workers;
use super::{Shared, connection};
use crate::project::LogLevel;

/// How long requests under way may take after a signal to stop.
const GRACE: Duration = Duration::from_secs(10);
/// The pause after a failed accept, in which connections can close and free their descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);
const BACKLOG: u32 = 4096;

/// A server that is listening and catches signals, but does not accept yet.
pub(crate) struct Server {
    listener: TcpListener,
    signals: Signals,
    runtime: Runtime,
}

impl Server {
    pub fn bind(address: &str) -> io::Result<Server> {
        let runtime = crate::reactor::runtime()?;
        let context = runtime.enter();
        // `localhost` can name an IPv6 address first, on a machine that has none.
        let chosen = address.to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6);
        let listener = listen(chosen.ok_or(io::ErrorKind::AddrNotAvailable)?)?;
        let signals = Signals::catch()?;
        drop(context);
        Ok(Server { listener, signals, runtime })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// Serves until SIGINT or SIGTERM. `reload` is called for each SIGHUP, where it may block.
    pub fn run(self, shared: Arc<Shared>, reload: impl Fn() + Send + 'static) -> io::Result<()> {
        let Server { listener, mut signals, runtime } = self;
        // One reload at a time, and at most one waiting, which will see the newest file.
        let (request_reload, reloads) = std::sync::mpsc::sync_channel(1);
        std::thread::Builder::new().spawn(move || reloads.iter().for_each(|()| reload()))?;

        let workers = Workers::start()?;
        runtime.block_on(async {
            let (stop, stopping) = watch::channel(());
            let accepting = tokio::spawn(accept(listener, workers, shared.clone(), stopping));
            while signals.next().await == Signal::Reload {
                let _ = request_reload.try_send(());
            }
            accepting.abort();
            stop.send_replace(());
            // Each connection holds a receiver. A second signal ends the wait.
            tokio::select! {
                _ = tokio::time::timeout(GRACE, stop.closed()) => {}
                () = async { while signals.next().await == Signal::Reload {} } => {}
            }
        });
        runtime.shutdown_background();
        shared.close();
        Ok(())
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // So that a restart need not wait for old connections. On Windows it would mean sharing.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

async fn accept(
    listener: TcpListener,
    workers: Workers,
    shared: Arc<Shared>,
    stopping: watch::Receiver<()>,
) {
    let mut last_complaint: Option<Instant> = None;
    loop {
        // The socket leaves this thread's runtime, and joins that of its worker.
        match listener.accept().await.and_then(|(stream, _)| stream.into_std()) {
            Ok(stream) => {
                let (shared, stopping) = (shared.clone(), stopping.clone());
                workers.spawn(async move {
                    if let Ok(stream) = TcpStream::from_std(stream) {
                        connection::serve(stream, shared, stopping).await;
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
