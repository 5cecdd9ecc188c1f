//! How to reach the broker.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use async_nats::{ConnectOptions, ServerAddr};
use percent_encoding::percent_decode_str;

use super::credentials;
use crate::remote::batch::PARTITIONS;

/// Why a monitor cannot use a broker.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct NatsError(pub(super) String);

/// A NATS server or cluster with JetStream, and how linmon uses it.
///
/// Producers and workers have to agree only on the [`name`](Self::name).
#[derive(Clone)]
#[must_use]
pub struct Nats {
    url: String,
    pub(super) name: String,
    credentials: Option<PathBuf>,
    root_certificates: Option<PathBuf>,
    client_certificate: Option<(PathBuf, PathBuf)>,
    pub(super) waits: bool,
    pub(super) retention: (u64, Duration),
    pub(super) parts: usize,
    pub(super) buffer: usize,
    pub(super) is_faithful: bool,
}

impl Nats {
    /// The server at `url`, such as `nats://127.0.0.1:4222`, or any of several with commas between.
    ///
    /// `tls://` requires TLS. A URL can have `user:password@` or `token@` before its host, and those are never
    /// logged.
    pub fn new(url: impl Into<String>) -> Self {
        Self {
            url: url.into(),
            name: "linmon".to_owned(),
            credentials: None,
            root_certificates: None,
            client_certificate: None,
            waits: false,
            retention: (1 << 30, Duration::from_secs(24 * 3600)),
            parts: 16,
            buffer: 64 << 20,
            is_faithful: false,
        }
    }

    /// Sets what the names of its streams and subjects begin with, so that fleets can share a broker. It has
    /// ASCII letters, digits, `-` and `_`. The default is `linmon`.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: name.into(), ..self }
    }

    /// Signs in with a `.creds` file, or with one that has the seed of an NKey.
    pub fn credentials(self, file: impl Into<PathBuf>) -> Self {
        Self { credentials: Some(file.into()), ..self }
    }

    /// Requires TLS, and trusts the authorities in this PEM file.
    pub fn root_certificates(self, file: impl Into<PathBuf>) -> Self {
        Self { root_certificates: Some(file.into()), ..self }
    }

    /// Requires TLS, and shows the certificate and uses the key in these PEM files.
    pub fn client_certificate(
        self,
        certificate: impl Into<PathBuf>,
        key: impl Into<PathBuf>,
    ) -> Self {
        Self { client_certificate: Some((certificate.into(), key.into())), ..self }
    }

    /// A broker that cannot be reached does not keep the monitor from starting. It is an outage like any other.
    pub fn when_reachable(self) -> Self {
        Self { waits: true, ..self }
    }

    /// Sets how much the stream of batches keeps and for how long, if this process is the one to create it.
    /// Checkpoints get as many bytes. The default is 1 GiB and a day.
    pub fn retention(self, bytes: u64, age: Duration) -> Self {
        Self { retention: (bytes.max(1), age), ..self }
    }

    /// For a producer, your promise that its keys and values are serialized alike exactly when they are equal,
    /// as they are if both traits are derived and no field is skipped. A worker can then check a built-in model
    /// on your own types without having those. A broken promise can lead to a false alarm.
    pub fn compare_as_serialized(self) -> Self {
        Self { is_faithful: true, ..self }
    }

    /// Sets into how many parts a producer splits the keys of an object, from 1 to 64. As many workers can
    /// share that object. The default is 16.
    pub fn parts(self, parts: usize) -> Self {
        Self { parts: parts.clamp(1, PARTITIONS), ..self }
    }

    /// Sets how many bytes of batches a producer keeps while the broker does not take them. The default is 64 MiB.
    pub fn buffer(self, bytes: usize) -> Self {
        Self { buffer: bytes.max(1), ..self }
    }

    fn servers(&self) -> Result<Vec<ServerAddr>, NatsError> {
        // The parser's own message may quote the URL.
        let bad =
            |_| NatsError("the URL has to be like nats://HOST:PORT or tls://HOST:PORT".into());
        self.url.split(',').map(|url| url.trim().parse().map_err(bad)).collect()
    }

    /// The client logs the addresses that it is given.
    pub(super) fn bare_servers(&self) -> Result<Vec<ServerAddr>, NatsError> {
        let bare = |server: ServerAddr| {
            let mut url = server.into_inner();
            let _ = (url.set_username(""), url.set_password(None));
            ServerAddr::from_url(url).map_err(|error| NatsError(error.to_string()))
        };
        self.servers()?.into_iter().map(bare).collect()
    }

    /// The addresses of the servers, without credentials.
    pub(super) fn address(&self) -> String {
        let servers = self.servers().unwrap_or_default();
        Vec::from_iter(servers.iter().map(|it| format!("{}:{}", it.host(), it.port()))).join(",")
    }

    pub(super) fn options(&self) -> Result<ConnectOptions, NatsError> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_';
        if self.name.is_empty() || !self.name.bytes().all(is_plain) {
            return Err(NatsError(
                "the name can have only ASCII letters, digits, `-` and `_`".into(),
            ));
        }
        let mut options =
            ConnectOptions::new().name("linmon").ping_interval(Duration::from_secs(10));
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let servers = self.servers()?;
        options = match servers.iter().find_map(|it| Some((it.username()?, it.password()))) {
            Some((user, Some(password))) => {
                options.user_and_password(decoded(user), decoded(password))
            }
            Some((token, None)) => options.token(decoded(token)),
            None => options,
        };
        if let Some(path) = &self.credentials {
            let unreadable = |error| NatsError(format!("cannot read {}: {error}", path.display()));
            let file = std::fs::read_to_string(path).map_err(unreadable)?;
            options = credentials::sign_in(options, &file).map_err(unreadable)?;
        }
        if let Some(path) = self.root_certificates.clone() {
            options = options.add_root_certificates(path).require_tls(true);
        }
        if let Some((certificate, key)) = self.client_certificate.clone() {
            options = options.add_client_certificate(certificate, key).require_tls(true);
        }
        Ok(if self.waits { options.retry_on_initial_connect() } else { options })
    }
}

impl fmt::Debug for Nats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Nats")
            .field("address", &self.address())
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}
