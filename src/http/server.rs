//! The accept loop, signals, and swapping the app under load.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::{Duration, Instant};

use hyper::Request;
use hyper::body::Incoming;
use tokio::net::{TcpListener, TcpSocket};
use tokio::runtime::Runtime;
use tokio::sync::watch;

use super::app::Answer;
use super::lanes::Lanes;
use super::signals::{Signal, Signals};
use super::{App, Live, Log, connection, live};
use crate::project::LogLevel;

/// How long requests under way may take after a signal to stop.
const GRACE: Duration = Duration::from_secs(10);
/// The pause after a failed accept, in which connections can close and free their descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);
const BACKLOG: u32 = 4096;

/// What every connection uses.
pub(crate) struct Shared {
    app: RwLock<Arc<App>>,
    lanes: Lanes,
    pub log: Log,
    /// Only in development.
    pub live: Option<Live>,
}

impl Shared {
    pub fn new(app: App, log: Log, live: Option<Live>) -> Shared {
        Shared { app: RwLock::new(app.into()), lanes: Lanes::default(), log, live }
    }

    /// Requests under way finish on the old app.
    pub fn swap(&self, app: App) {
        let _old = std::mem::replace(
            &mut *self.app.write().unwrap_or_else(PoisonError::into_inner),
            app.into(),
        );
    }

    pub(super) async fn respond(&self, request: Request<Incoming>) -> Answer {
        let app = self.app.read().unwrap_or_else(PoisonError::into_inner).clone();
        if let Some(answer) = self.live.as_ref().and_then(|live| live.poll(&request, &app)) {
            return answer;
        }
        let needs_script = self.live.is_some() && live::opens_a_page(&request, &app);
        let logged = self
            .log
            .is_on()
            .then(|| (request.method().clone(), request.uri().clone(), Instant::now()));
        let mut answer = app.answer(request, &self.lanes).await;
        if needs_script {
            live::add_script(&mut answer, &app);
        }
        if let Some((method, uri, start)) = logged {
            self.log.request(&method, &uri, &answer, start.elapsed());
        }
        answer
    }
}

/// A server that is listening and catches signals, but does not accept yet.
pub(crate) struct Server {
    listener: TcpListener,
    signals: Signals,
    runtime: Runtime,
}

impl Server {
    pub fn bind(address: &str) -> io::Result<Server> {
        let runtime = Runtime::new()?;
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

        runtime.block_on(async {
            let (stop, stopping) = watch::channel(());
            let accepting = tokio::spawn(accept(listener, shared.clone(), stopping));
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
        shared.log.flush();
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

async fn accept(listener: TcpListener, shared: Arc<Shared>, stopping: watch::Receiver<()>) {
    let mut last_complaint: Option<Instant> = None;
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                drop(tokio::spawn(connection::serve(stream, shared.clone(), stopping.clone())))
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
