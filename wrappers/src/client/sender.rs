//! The thread that posts the reports on one object, by the protocol of `docs/hosts.md`.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use serde::Deserialize;
use ureq::Agent;
use ureq::http::{Method, Request};

use super::buffer::{Batch, Buffer, Progress, Times};

const REPORT_EVERY: Duration = Duration::from_millis(100);
const RETRY_AFTER: Duration = Duration::from_millis(100);

#[derive(Default, Deserialize)]
#[serde(default)]
struct Answer {
    stamp: Option<String>,
    warning: Option<String>,
    error: String,
}

/// Why a request has to be made again.
enum Setback {
    /// The service has no room just now.
    Busy,
    Unavailable(String),
    Refused(String),
}

/// The sender is past the deadline of closing.
struct OutOfTime;

pub(super) struct Sender {
    buffer: Arc<Buffer>,
    agent: Agent,
    token: Option<String>,
    object_url: String,
    /// The address of this run, with a query that further parameters can follow.
    run_url: String,
    registration: String,
    is_registered: bool,
    next_batch: u64,
    /// The parameters that give the latest stamp back.
    echo: String,
    /// What was logged last, so that it is not logged again and again.
    trouble: String,
}

impl Sender {
    /// `host` is percent-encoded.
    pub(super) fn new(
        buffer: Arc<Buffer>,
        (object_url, host): (String, &str),
        token: Option<String>,
        registration: String,
    ) -> Self {
        // A proxy from the environment would get the token and the values.
        let config =
            Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
        let config = config
            .timeout_connect(Some(Duration::from_secs(1)))
            .timeout_global(Some(Duration::from_secs(10)));
        Self {
            buffer,
            agent: config.build().into(),
            token,
            run_url: format!("{object_url}/hosts/{host}?run={}", super::random_name()),
            object_url,
            registration,
            is_registered: false,
            next_batch: 0,
            echo: String::new(),
            trouble: String::new(),
        }
    }

    pub(super) fn run(mut self) {
        if self.report_until_closed().is_ok() {
            self.buffer.set_progress(Progress::Left);
        }
    }

    fn report_until_closed(&mut self) -> Result<(), OutOfTime> {
        self.report(false)?;
        while !self.buffer.wait_to_close(REPORT_EVERY) {
            self.report(false)?;
        }
        // The last request is an empty one, so that the last calls have a tight bound.
        for leave in [false, true] {
            while !self.report(leave)? {
                self.pause()?;
            }
        }
        Ok(())
    }

    /// Makes a report and sends it, and says whether the service has all of it.
    fn report(&mut self, leave: bool) -> Result<bool, OutOfTime> {
        let Some(batches) = self.buffer.report(self.next_batch == 0) else {
            self.log("no ticket can be drawn");
            return Ok(false);
        };
        let mut is_taken = true;
        for batch in batches {
            is_taken = is_taken && self.deliver(&batch, leave)?;
            self.buffer.settle(&batch, is_taken);
        }
        Ok(is_taken)
    }

    /// Sends a batch until it is taken, or turns out to be one that cannot be.
    fn deliver(&mut self, batch: &Batch, leave: bool) -> Result<bool, OutOfTime> {
        loop {
            match self.register().and_then(|()| self.post(batch, leave)) {
                Ok(is_taken) => {
                    self.next_batch += 1;
                    return Ok(is_taken);
                }
                Err(Setback::Busy) => {}
                Err(Setback::Unavailable(cause)) => self.log(&cause),
                Err(Setback::Refused(cause)) => {
                    self.log(&cause);
                    self.buffer.set_progress(Progress::Refused(cause));
                }
            }
            self.pause()?;
        }
    }

    fn pause(&self) -> Result<(), OutOfTime> {
        thread::sleep(RETRY_AFTER);
        if self.buffer.is_out_of_time() { Err(OutOfTime) } else { Ok(()) }
    }

    fn register(&mut self) -> Result<(), Setback> {
        if !self.is_registered {
            match self.request(Method::PUT, &self.object_url, &self.registration)? {
                (200 | 201, _) => self.is_registered = true,
                (status, answer) => return Err(setback(status, &answer)),
            }
        }
        Ok(())
    }

    fn post(&mut self, batch: &Batch, leave: bool) -> Result<bool, Setback> {
        let buffer = self.buffer.clone();
        let clock =
            || matches!(buffer.times, Times::Clock(_)).then(|| buffer.times.now()).flatten();
        let Self { run_url, next_batch, echo, .. } = &*self;
        let mut url = format!("{run_url}&batch={next_batch}&leave={leave}&{}{echo}", batch.query);
        url.extend(clock().map(|sent| format!("&sent={sent}")));
        let (status, answer) = self.request(Method::POST, &url, &batch.body)?;
        if let Some((heard, stamp)) = clock().zip(answer.stamp.as_ref()) {
            self.echo = format!("&stamp={}&heard={heard}", super::encoded(stamp));
        }
        match status {
            200 => {
                buffer.set_progress(Progress::Joined);
                match &answer.warning {
                    Some(warning) => self.log(&format!("a call is dropped: {warning}")),
                    None if !batch.body.is_empty() => self.trouble.clear(),
                    None => {}
                }
                Ok(true)
            }
            400 | 413 if !batch.body.is_empty() => {
                self.log(&format!("calls are dropped: {}", answer.error));
                Ok(false)
            }
            404 => {
                self.is_registered = false;
                Err(Setback::Unavailable(answer.error))
            }
            _ => Err(setback(status, &answer)),
        }
    }

    fn request(&self, method: Method, url: &str, body: &str) -> Result<(u16, Answer), Setback> {
        let mut request = Request::builder().method(method).uri(url);
        if let Some(token) = &self.token {
            request = request.header("Authorization", format!("Bearer {token}"));
        }
        let request = request.body(body).map_err(|error| Setback::Refused(error.to_string()))?;
        let answered = self.agent.run(request).and_then(|mut response| {
            let text = response.body_mut().read_to_vec()?;
            Ok((response.status().as_u16(), serde_json::from_slice(&text).unwrap_or_default()))
        });
        answered.map_err(|error| match error {
            ureq::Error::BadUri(_) | ureq::Error::Http(_) | ureq::Error::TlsRequired => {
                Setback::Refused(error.to_string())
            }
            _ => Setback::Unavailable(error.to_string()),
        })
    }

    fn log(&mut self, cause: &str) {
        if self.trouble != cause {
            cause.clone_into(&mut self.trouble);
            tracing::warn!(object = ?self.buffer.object, ?cause, "trouble with the linmon service");
        }
    }
}

fn setback(status: u16, answer: &Answer) -> Setback {
    let cause = format!("{status} {}", answer.error);
    match status {
        429 => Setback::Busy,
        408 | 500.. => Setback::Unavailable(cause),
        _ => Setback::Refused(cause),
    }
}
