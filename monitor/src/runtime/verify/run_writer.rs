//! The job that writes the certificate of an object's whole run.

use std::fs::File;
use std::io;
use std::sync::Arc;

use super::certificates::ObjectHandle;
use crate::erased::{AnyEvent, AnyModel};
use crate::history::{Cause, Event};
use crate::model::guarded;
use crate::runtime::feed::inbox::Inbox;
use crate::runtime::feed::source::RecordedCounts;
use crate::runtime::pool_handle::PoolHandle;
use crate::runtime::schedule::jobs::{Job, Turn};
use crate::runtime::status::object::Object;
use crate::runtime::sync::lock;
use crate::witness::{RunEnd, RunWriter};

impl PoolHandle {
    /// Writes the history of the object of `handle`, which has had no operation, to `file`.
    pub fn write_certificate(&self, handle: &ObjectHandle, file: File) {
        let object = handle.object.clone();
        let subscribed = handle
            .local
            .as_ref()
            .and_then(|local| Some((local, lock(&local.subscribers).subscribe()?)));
        let Some((local, inbox)) = subscribed else {
            return note_end(
                &object,
                Err(io::Error::other("the object is not checked in this process")),
            );
        };
        object.with_incidents(|incidents| {
            incidents.subscribers += 1;
            incidents.run_digest = Some(Err("the monitor stopped before it was written".into()));
        });
        // A start state can be a function, which no file can hold.
        let unknown_start = [Event::Gap(0, Cause::Start), Event::Resume(0)];
        self.jobs.post(vec![Box::new(RunWriterJob {
            writer: RunWriter::new(file),
            unwritten_header: Some(local.spec.model.clone()),
            events: if local.has_given_start { unknown_start.into() } else { Vec::new() },
            object,
            inbox,
        })]);
    }
}

struct RunWriterJob {
    writer: RunWriter<File>,
    /// The model, until the header is written.
    unwritten_header: Option<Arc<AnyModel>>,
    events: Vec<AnyEvent>,
    object: Arc<Object>,
    inbox: Arc<Inbox>,
}

impl RunWriterJob {
    /// Writes the events that have come, and gives the digest if they were the last.
    fn write(&mut self, is_idle: &mut bool) -> io::Result<Option<String>> {
        if let Some(model) = self.unwritten_header.take() {
            self.writer.begin(&*model, &self.object.name)?;
        }
        let watermark = self.inbox.collect(&mut self.events, usize::MAX);
        *is_idle = self.events.is_empty();
        for event in &mut self.events {
            if let Event::Whole(operation) | Event::Opened(_, operation) = event {
                operation.process = self.object.plain_process(operation.process);
            }
        }
        self.writer.write(self.events.drain(..))?;
        if watermark.is_broken {
            return Err(io::Error::other("the history broke off, or the disk was too slow for it"));
        }
        if !watermark.is_last {
            return Ok(None);
        }
        let RecordedCounts { missed, sampled, .. } = self.object.recorded_counts();
        let (digest, file) =
            self.writer.end(RunEnd { time: watermark.horizon, missed, sampled })?;
        if file.metadata()?.is_file() {
            file.sync_all()?;
        }
        Ok(Some(digest))
    }

    fn end(&self, digest: io::Result<String>) {
        note_end(&self.object, digest);
        self.object.with_incidents(|incidents| incidents.subscribers -= 1);
    }
}

impl Job for RunWriterJob {
    fn turn(&mut self, _draining: bool) -> Turn {
        let mut is_idle = true;
        match self.write(&mut is_idle).transpose() {
            None if is_idle => Turn::Idle,
            None => Turn::CaughtUp,
            Some(digest) => {
                self.end(digest);
                Turn::Done
            }
        }
    }

    fn recover(&mut self) -> bool {
        self.end(Err(io::Error::other("a value panicked as it was serialized")));
        false
    }
}

fn note_end(object: &Object, digest: io::Result<String>) {
    if let Err(error) = &digest {
        guarded(
            || tracing::warn!(object = object.logged_name(), %error, "the certificate of the run is not written"),
        );
    }
    let digest = digest.map(Arc::from).map_err(|error| error.to_string().into());
    object.with_incidents(|incidents| incidents.run_digest = Some(digest));
}
