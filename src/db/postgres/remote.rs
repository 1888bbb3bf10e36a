//! A client on a thread of its own.
//!
//! The client cannot be given a deadline, and cannot wait or close on a thread that runs async
//! code. Here we wait for it only as long as we like, and leave it behind if the server stalls.

use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::time::Instant;

use postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::db::Problem;
use crate::db::connection::Deadline;
use crate::db::error::shown;
use crate::failure::FailureKind;
use crate::units::time_left;

/// How many replies the client may get ahead of their reader.
const BACKLOG: usize = 32;

type Job = Box<dyn FnOnce(&mut Client) + Send>;

pub(super) struct Remote {
    jobs: Sender<Job>,
    /// Set while a job's last reply is due. If we stop waiting, the connection is of no more use.
    pub is_busy: bool,
}

impl Remote {
    pub fn connect(
        config: Config,
        tls: MakeRustlsConnect,
        deadline: Instant,
    ) -> Result<Remote, Problem> {
        let ((jobs, queue), (report, outcome)) = (mpsc::channel::<Job>(), mpsc::sync_channel(1));
        let work = move || match config.connect(tls) {
            Ok(mut client) => {
                report.send(Ok(())).map(|()| queue.iter().for_each(|job| job(&mut client)))
            }
            Err(error) => report.send(Err(Problem::from(error))),
        };
        let thread = std::thread::Builder::new().name("postgres".into());
        thread.spawn(work).map_err(|error| Problem::Open(shown(error)))?;
        receive(&outcome, Some(deadline))
            .flatten()
            .map_err(|cause| Problem::Open(cause.to_string()))?;
        Ok(Remote { jobs, is_busy: false })
    }

    /// Starts a job that may reply many times. The caller clears `is_busy` after the last reply.
    pub fn start<T: Send + 'static>(
        &mut self,
        job: impl FnOnce(&mut Client, SyncSender<T>) + Send + 'static,
    ) -> Receiver<T> {
        let (sender, replies) = mpsc::sync_channel(BACKLOG);
        self.is_busy = true;
        // If the thread is gone, so is the sender, and the reader finds that out.
        let _ = self.jobs.send(Box::new(|client| job(client, sender)));
        replies
    }

    pub fn ask<T: Send + 'static>(
        &mut self,
        deadline: Deadline,
        job: impl FnOnce(&mut Client) -> Result<T, postgres::Error> + Send + 'static,
    ) -> Result<T, Problem> {
        let replies = self.start(|client, sender| drop(sender.send(job(client))));
        let outcome = receive(&replies, deadline)?;
        self.is_busy = false;
        Ok(outcome?)
    }
}

pub(super) fn receive<T>(replies: &Receiver<T>, deadline: Deadline) -> Result<T, Problem> {
    let patience = time_left(deadline);
    replies
        .recv_timeout(patience)
        .map_err(|_| Problem::Engine("the server does not answer".into(), FailureKind::Database))
}
