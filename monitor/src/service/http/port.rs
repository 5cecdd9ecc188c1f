//! Getting the address to listen on.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use crate::runtime::Health;

/// How often a port that is in use is tried again.
const RETRY_EVERY: Duration = Duration::from_millis(500);

pub(super) struct Port {
    wanted: String,
    needs_loopback: bool,
    found: Arc<OnceLock<SocketAddr>>,
    health: Arc<Health>,
}

impl Port {
    pub(super) fn new(wanted: String, needs_loopback: bool, health: Arc<Health>) -> Self {
        Self { wanted, needs_loopback, found: Arc::default(), health }
    }

    /// The address, once it has been had.
    pub(super) fn found(&self) -> Arc<OnceLock<SocketAddr>> {
        self.found.clone()
    }

    /// With `waits`, an address that cannot be had gives `None`.
    pub(super) fn open_or_wait(&self, waits: bool) -> io::Result<Option<TcpListener>> {
        match self.open() {
            Err(error) if waits && error.kind() != ErrorKind::Unsupported => {
                tracing::warn!(address = self.wanted, %error, "cannot listen, and will go on trying");
                Ok(None)
            }
            opened => opened.map(Some),
        }
    }

    fn open(&self) -> io::Result<TcpListener> {
        // ORDERING: a statistic, which guards no data.
        let listener =
            self.bind().inspect_err(|_| _ = self.health.listen_failures.fetch_add(1, Relaxed))?;
        listener.set_nonblocking(true)?;
        let _ = self.found.set(listener.local_addr()?);
        Ok(listener)
    }

    fn bind(&self) -> io::Result<TcpListener> {
        let addresses = match self.wanted.strip_prefix(':').unwrap_or(&self.wanted).parse() {
            Ok(port) => vec![SocketAddr::from(([127, 0, 0, 1], port))],
            Err(_) => self.wanted.to_socket_addrs()?.collect(),
        };
        if self.needs_loopback && !addresses.iter().all(|it| it.ip().to_canonical().is_loopback()) {
            let cause = "taking events on any address but loopback needs a token";
            return Err(io::Error::new(ErrorKind::Unsupported, cause));
        }
        TcpListener::bind(&*addresses)
    }

    /// Goes on from [`open_or_wait`](Self::open_or_wait).
    pub(super) async fn listen(
        self,
        mut listener: Option<TcpListener>,
    ) -> io::Result<(tokio::net::TcpListener, SocketAddr)> {
        loop {
            if let Some(listener) = listener {
                let address = listener.local_addr()?;
                return Ok((tokio::net::TcpListener::from_std(listener)?, address));
            }
            tokio::time::sleep(RETRY_EVERY).await;
            listener = self.open().ok();
        }
    }
}
