//! Byzantine linearizability (Hu and Toueg's Definition 6) under the monitor.
//!
//! With one writer, that is linearizability of the history without the malicious readers. So what those
//! do is not recorded, and with a malicious writer nothing is judged.

use std::marker::PhantomData;
use std::time::Instant;

use linmon::conditions::{Conditional, Regular};
use linmon::models::{self, RegisterOp, Reply};
use linmon::{Data, Monitor, Monitored, Spec};

use super::Watched;
use crate::Error;
use crate::byzantine::{Malicious, Reader, Register, Writer};

/// A process of a Byzantine [`Register`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Party {
    /// The writer.
    Writer,
    /// The reader with this number.
    Reader(usize),
}

/// A Byzantine [`Register`] under the monitor.
#[derive(Debug)]
pub struct WatchedRegister<T: Data, S: Spec = models::Register<T>> {
    /// The only one.
    pub writer: WatchedParty<Writer<T>, T, S>,
    /// A reader's number is its position here.
    pub readers: Vec<WatchedParty<Reader<T>, T, S>>,
}

/// A process `H` that has been declared to the monitor as malicious or not.
#[derive(Debug)]
pub struct WatchedParty<H, T: Data, S: Spec = models::Register<T>> {
    process: Watched<H, S>,
    is_malicious: bool,
    values: PhantomData<fn(T) -> T>,
}

impl<T: Data> Register<T> {
    /// Puts the register under `monitor`.
    ///
    /// The processes that may turn `malicious` have to be named now, since even their honest reads
    /// promise nothing to later ones. One that merely crashes need not be. If the writer is among them,
    /// the verdict is unknown, with [`Reason::Excused`](linmon::Reason::Excused).
    pub fn watch(self, monitor: &Monitor, name: &str, malicious: &[Party]) -> WatchedRegister<T> {
        let model = models::Register::new(self.writer.latest.clone());
        self.watch_with(model, monitor, name, malicious)
    }

    /// As [`watch`](Self::watch), but holds the register only to [regularity](Regular).
    pub fn watch_regularity(
        self,
        monitor: &Monitor,
        name: &str,
        malicious: &[Party],
    ) -> WatchedRegister<T, Conditional<Regular<T>>> {
        let model = Conditional(Regular(self.writer.latest.clone()));
        self.watch_with(model, monitor, name, malicious)
    }

    fn watch_with<S: Spec>(
        self,
        model: S,
        monitor: &Monitor,
        name: &str,
        malicious: &[Party],
    ) -> WatchedRegister<T, S> {
        let is_malicious = malicious.contains(&Party::Writer);
        let log = if is_malicious {
            monitor.wrap_excused(name, model, ())
        } else {
            monitor.wrap(name, model, ())
        };
        let reader = |reader: Reader<T>| {
            let is_malicious = malicious.contains(&Party::Reader(reader.id()));
            WatchedParty::new(reader, &log, is_malicious)
        };
        WatchedRegister {
            readers: self.readers.into_iter().map(reader).collect(),
            writer: WatchedParty::new(self.writer, &log, is_malicious),
        }
    }
}

impl<H, T: Data, S: Spec> WatchedParty<H, T, S> {
    fn new(handle: H, log: &Monitored<S, ()>, is_malicious: bool) -> Self {
        Self { process: Watched::new(handle, log), is_malicious, values: PhantomData }
    }

    fn unmask(self) -> Result<H, Error> {
        if self.is_malicious { Ok(self.process.handle) } else { Err(Error::DeclaredCorrect) }
    }
}

impl<T: Data, S: Spec<Op = RegisterOp<T>, Ret = Reply<T>>> WatchedParty<Writer<T>, T, S> {
    /// See [`Writer::write`].
    pub fn write(&mut self, value: T) {
        self.process.record(
            RegisterOp::Write(value.clone()),
            |it| it.write(value),
            |()| Reply::Done,
        );
    }

    /// As [`Writer::corrupt`], if it was declared malicious.
    pub fn corrupt(self, seed: u64) -> Result<Malicious<T>, Error> {
        Ok(self.unmask()?.corrupt(seed))
    }
}

impl<T: Data, S: Spec<Op = RegisterOp<T>, Ret = Reply<T>>> WatchedParty<Reader<T>, T, S> {
    /// See [`Reader::id`].
    pub fn id(&self) -> usize {
        self.process.handle.id()
    }

    /// See [`Reader::read`].
    pub fn read(&mut self) -> Result<T, Error> {
        self.read_with(Reader::read)
    }

    /// See [`Reader::read_before`]. A read that gives up stays pending.
    pub fn read_before(&mut self, deadline: Instant) -> Result<T, Error> {
        self.read_with(|reader| reader.read_before(deadline))
    }

    fn read_with(
        &mut self,
        read: impl FnOnce(&mut Reader<T>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let Watched { handle, log } = &mut self.process;
        if self.is_malicious {
            return read(handle);
        }
        // To blame a writer that is not malicious is a wrong result like any other.
        let reply = log.try_apply(RegisterOp::Read, |()| match read(handle) {
            Err(Error::MaliciousWriter) => Ok(Reply::Empty),
            result => result.map(Reply::Value),
        });
        reply?.value().ok_or(Error::MaliciousWriter)
    }

    /// As [`Reader::corrupt`], if it was declared malicious.
    pub fn corrupt(self, seed: u64) -> Result<Malicious<T>, Error> {
        Ok(self.unmask()?.corrupt(seed))
    }
}
