//! The recorder of one host, and its settings.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};
use std::{env, fmt, process, thread};

use super::buffer::{Buffer, DrawTicket, Progress, Times};
use super::call::{Object, OpenObject, Sink};
use super::error::RecorderError;
use super::file::HistoryFile;
use super::registration::Registration;
use super::sender::Sender;
use super::{encoded, lock};

/// The settings of a [`Recorder`].
#[must_use]
pub struct Builder {
    host: String,
    token: Option<String>,
    tickets: Option<DrawTicket>,
    buffer: usize,
    join_timeout: Duration,
    close_timeout: Duration,
}

impl Builder {
    /// Sets the name of this host. The default has the machine's name and the process id.
    pub fn host(self, name: impl Into<String>) -> Self {
        Self { host: name.into(), ..self }
    }

    /// Sets the service's token. The default is the variable `LINMON_TOKEN`.
    pub fn token(self, token: impl Into<String>) -> Self {
        Self { token: Some(token.into()), ..self }
    }

    /// Takes the times for the service from `draw`, and not from the clock. It has to increment a linearizable counter that
    /// all hosts share, and give the new count, or `None` if it cannot. Each call waits for it twice.
    pub fn tickets(self, draw: impl Fn() -> Option<u64> + Send + Sync + 'static) -> Self {
        Self { tickets: Some(Arc::new(draw)), ..self }
    }

    /// Sets the bytes of calls that may wait for the service, for each object. Further calls are a gap. The default is 64 MiB.
    pub fn buffer(self, bytes: usize) -> Self {
        Self { buffer: bytes, ..self }
    }

    /// Sets how long [`Recorder::object`] waits for the service. The default is 5 seconds, and `Duration::MAX` is for ever.
    /// With less than 2 seconds, the service may judge other hosts before it knows of this one's writes.
    pub fn join_timeout(self, timeout: Duration) -> Self {
        Self { join_timeout: timeout, ..self }
    }

    /// Sets how long closing waits for the service. The default is 5 seconds.
    pub fn close_timeout(self, timeout: Duration) -> Self {
        Self { close_timeout: timeout, ..self }
    }

    /// A recorder that posts to the service at `url`. For `https`, turn on a TLS feature of the crate `ureq`.
    pub fn connect(self, url: &str) -> Recorder {
        self.build(Destination::Service(url.trim_end_matches('/').to_owned()))
    }

    /// A recorder that writes each object's history to a new file `NAME.jsonl` in `folder`, for `linmon check`. Each call
    /// then waits for two writes.
    pub fn create_in(self, folder: impl Into<PathBuf>) -> Recorder {
        self.build(Destination::Folder { path: folder.into(), appends: false })
    }

    /// As [`create_in`](Self::create_in), but a file may be there already, as when several processes of one machine write it.
    pub fn append_in(self, folder: impl Into<PathBuf>) -> Recorder {
        self.build(Destination::Folder { path: folder.into(), appends: true })
    }

    fn build(self, destination: Destination) -> Recorder {
        let opener = Arc::new(SinkOpener { settings: self, destination });
        Recorder { opener, objects: Mutex::default() }
    }
}

enum Destination {
    Service(String),
    Folder { path: PathBuf, appends: bool },
}

struct SinkOpener {
    settings: Builder,
    destination: Destination,
}

impl SinkOpener {
    /// `is_again` says that the object was recorded before. Its calls then go on, whatever the service answers.
    fn open(
        &self,
        name: &str,
        registration: &Registration,
        is_again: bool,
    ) -> Result<Arc<dyn Sink>, RecorderError> {
        let refused = |cause| RecorderError::Refused { object: name.to_owned(), cause };
        match &self.destination {
            Destination::Folder { path, appends } => {
                let path = path.join(format!("{}.jsonl", encoded(name)));
                Ok(Arc::new(HistoryFile::create(path, &self.settings.host, *appends || is_again)?))
            }
            Destination::Service(url) => {
                let times = if self.settings.tickets.is_some() { "tickets" } else { "clock" };
                let json =
                    registration.clone().with("times", times).into_json().map_err(refused)?;
                let buffer = self.start_sender(url, name, json)?;
                match buffer.wait_to_join(self.settings.join_timeout) {
                    Progress::Refused(cause) if !is_again => {
                        buffer.close(Some(Instant::now()));
                        Err(refused(cause))
                    }
                    _ => Ok(buffer),
                }
            }
        }
    }

    fn start_sender(
        &self,
        url: &str,
        name: &str,
        json: String,
    ) -> Result<Arc<Buffer>, RecorderError> {
        let Builder { host, token, tickets, buffer, .. } = &self.settings;
        let times = tickets.clone().map_or(Times::Clock(Instant::now()), Times::Tickets);
        let buffer = Arc::new(Buffer::new(name, times, *buffer));
        let object_url = format!("{url}/v1/objects/{}", encoded(name));
        let sender = Sender::new(buffer.clone(), (object_url, &encoded(host)), token.clone(), json);
        let started = thread::Builder::new().name("linmon-sender".into()).spawn(|| sender.run());
        started.map(|_| buffer).map_err(RecorderError::Thread)
    }
}

/// Records this process's calls as one host.
///
/// An object is closed by [`close`](Self::close), or else when the recorder and all its handles have been dropped.
pub struct Recorder {
    opener: Arc<SinkOpener>,
    objects: Mutex<HashMap<String, (Registration, Object)>>,
}

impl Recorder {
    /// The default settings.
    pub fn builder() -> Builder {
        let machine = std::fs::read_to_string("/etc/hostname").ok();
        let machine = machine.or_else(|| env::var("COMPUTERNAME").or(env::var("HOSTNAME")).ok());
        Builder {
            host: format!("{}-{}", machine.as_deref().unwrap_or("host").trim(), process::id()),
            token: env::var("LINMON_TOKEN").ok().filter(|token| !token.is_empty()),
            tickets: None,
            buffer: 64 << 20,
            join_timeout: Duration::from_secs(5),
            close_timeout: Duration::from_secs(5),
        }
    }

    /// Registers an object and joins its hosts, waiting [some time](Builder::join_timeout) for that. Asking again gives the
    /// same object.
    ///
    /// A service that is down is no error. It is tried again in the background, and the calls until then are a gap.
    pub fn object(&self, name: &str, registration: Registration) -> Result<Object, RecorderError> {
        let refused = |cause| RecorderError::Refused { object: name.to_owned(), cause };
        let mut objects = lock(&self.objects);
        match objects.get(name) {
            Some((earlier, object)) if *earlier == registration => return Ok(object.clone()),
            Some(_) => return Err(refused("it already has another registration".into())),
            None => {}
        }
        let sink = self.opener.open(name, &registration, false)?;
        let again = (self.opener.clone(), name.to_owned(), registration.clone());
        let object = Object(Arc::new(OpenObject {
            name: name.to_owned(),
            sink,
            later: OnceLock::new(),
            reopen: Box::new(move || again.0.open(&again.1, &again.2, true)),
            close_timeout: self.opener.settings.close_timeout,
        }));
        objects.insert(name.to_owned(), (registration, object.clone()));
        Ok(object)
    }

    /// Sends what is left and leaves, within the [time for that](Builder::close_timeout). Calls that still run are pending.
    ///
    /// A later call waits to join again, as [`object`](Self::object) does. That run ends when the object's last handle
    /// is dropped.
    pub fn close(self) -> Result<(), RecorderError> {
        let objects = std::mem::take(&mut *lock(&self.objects));
        objects.values().for_each(|(_, object)| object.0.begin_closing());
        objects.values().map(|(_, object)| object.0.sink.wait_closed()).fold(Ok(()), Result::and)
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("host", &self.host).finish_non_exhaustive()
    }
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder").field("host", &self.opener.settings.host).finish_non_exhaustive()
    }
}
