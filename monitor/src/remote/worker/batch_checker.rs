//! The checker of one substream: it unpacks batches with the object's types, checks the events, and saves itself.

use std::marker::PhantomData;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use crate::check::{Checker, Finding, SavedChecker, Setup, Tally, ValueLoader, ValueSaver};
use crate::engine::Tuning;
use crate::erased::Opaque;
use crate::history::{Cause, Event};
use crate::model::{Data, Model};
use crate::remote::batch::{BatchHeader, Dialect, Substream, Unpacked, unpack};
use crate::remote::wire::{
    Input, Output, RawBuf, RawValue, Readable, ValueReader, ValueWriter, WireError,
};
use crate::runtime::{LiveChecker, Urgency};

/// What the checking of a substream has to report.
pub(crate) enum Notice {
    Found(Finding),
    Gap(Cause),
}

/// A checker for a substream of any model.
pub(crate) trait BatchChecker: Send {
    /// Takes a batch, and gives how many operations its resume header has repeated. If the batches from the
    /// number `missing` on were not taken, a batch without a resume header is not taken either, which gives `None`.
    fn take(
        &mut self,
        batch: (&BatchHeader, &[u8]),
        missing: Option<u64>,
        notify: &mut dyn FnMut(Notice),
    ) -> Result<Option<u64>, WireError>;

    /// Begins a gap after the batches taken so far.
    fn break_off(&mut self);

    /// Checks the events so far, and says whether all that can be judged has been.
    fn judge(&mut self, urgency: Urgency, notify: &mut dyn FnMut(Notice)) -> bool;

    fn tally(&self) -> Tally;

    /// All that can be judged has to have been.
    fn save(&mut self) -> Result<Vec<u8>, WireError>;

    fn restore(&mut self, saved: &[u8]) -> Result<(), WireError>;
}

pub(super) struct TypedBatchChecker<K, M: Model, D> {
    setup: Setup<K, M>,
    most_held: usize,
    /// The producer's initial state, if its first batch was taken.
    initial: Option<Opaque>,
    live: LiveChecker<K, M>,
    horizon: u64,
    dialect: PhantomData<fn(D)>,
}

impl<K: Data + DeserializeOwned, M: Readable, D: Dialect<M>> TypedBatchChecker<K, M, D> {
    pub(super) fn boxed(setup: Setup<K, M>, substream: &Substream) -> Box<dyn BatchChecker> {
        // A substream has only a part of its object's keys, and so gets only a part of the engines.
        let tuning = Tuning { first_sweep: 32, ..setup.tuning };
        let setup = Setup { resumes: true, tuning, ..setup };
        let most_held = if substream.blocks { 1 << 20 } else { 1 << 16 };
        let live = LiveChecker::new(Some(Checker::new(setup.clone(), most_held)));
        Box::new(Self { setup, most_held, initial: None, live, horizon: 0, dialect: PhantomData })
    }

    fn start_in(&mut self, initial: Option<Opaque>) {
        if let Some(state) = initial.clone() {
            self.setup.initial = Arc::new(move |_| state.cloned());
        }
        self.initial = initial;
    }
}

impl<K: Data + DeserializeOwned, M: Readable, D: Dialect<M>> BatchChecker
    for TypedBatchChecker<K, M, D>
{
    fn take(
        &mut self,
        batch: (&BatchHeader, &[u8]),
        missing: Option<u64>,
        notify: &mut dyn FnMut(Notice),
    ) -> Result<Option<u64>, WireError> {
        let events = &mut self.live.events;
        let unpacked = unpack::<K, M, D>(&self.setup.model, batch, self.horizon, missing, events);
        let Unpacked { initial, repeated } = unpacked.inspect_err(|_| events.clear())?;
        if missing.is_some() && repeated.is_none() {
            events.clear();
            return Ok(None);
        }
        for event in events {
            if let &mut Event::Gap(_, cause) = event {
                notify(Notice::Gap(cause));
            }
        }
        if batch.0.number == 0 && missing.is_none() {
            self.start_in(initial);
            self.live.checker = Some(Checker::new(self.setup.clone(), self.most_held));
        }
        self.horizon = batch.0.horizon;
        self.judge(Urgency::Usual, notify);
        Ok(Some(repeated.unwrap_or(0)))
    }

    fn break_off(&mut self) {
        if let Some(checker) = self.live.interrupt() {
            checker.break_off(self.horizon);
        }
    }

    fn judge(&mut self, urgency: Urgency, notify: &mut dyn FnMut(Notice)) -> bool {
        self.live.check(self.horizon, urgency, &mut |finding| notify(Notice::Found(finding)));
        self.live.has_judged(self.horizon)
    }

    fn tally(&self) -> Tally {
        self.live.tally()
    }

    fn save(&mut self) -> Result<Vec<u8>, WireError> {
        let checker = self.live.checker.as_mut().ok_or(WireError::Unfit)?;
        let writer = ValueWriter::of::<K, M>();
        encode(self.horizon, self.initial.as_ref(), writer, &mut |saver| checker.save(saver))
    }

    fn restore(&mut self, saved: &[u8]) -> Result<(), WireError> {
        decode(saved, ValueReader::of::<K, M>(), &mut |horizon, initial, saved, loader| {
            self.horizon = horizon;
            self.start_in(initial);
            self.live.checker =
                Some(Checker::resume(self.setup.clone(), self.most_held, saved, loader)?);
            Some(())
        })
    }
}

/// A saved checker is a document of its horizon, the producer's initial state, and the checker itself.
fn encode(
    horizon: u64,
    initial: Option<&Opaque>,
    writer: ValueWriter,
    save: &mut dyn FnMut(&mut ValueSaver<'_, RawBuf>) -> SavedChecker<RawBuf>,
) -> Result<Vec<u8>, WireError> {
    let (mut output, mut written) = (Output::default(), Ok(()));
    let saver = &mut ValueSaver(&mut |value, of| {
        written = written.and(writer.write(value, of, &mut output));
        output.take_raw()
    });
    let document = (horizon, initial.map(|state| saver.state(state.as_value())), save(saver));
    written.and(output.value(&document))?;
    Ok(output.finish())
}

/// Takes the three parts of a saved checker, and gives `None` if they make no sense.
type Restore<'f, 'a> = &'f mut dyn FnMut(
    u64,
    Option<Opaque>,
    SavedChecker<RawValue<'a>>,
    &mut ValueLoader<'_, RawValue<'a>>,
) -> Option<()>;

fn decode<'a>(
    saved: &'a [u8],
    reader: ValueReader,
    restore: Restore<'_, 'a>,
) -> Result<(), WireError> {
    let mut input = Input::new(saved)?;
    let (horizon, initial, checker): (_, Option<_>, _) = input.value()?;
    if !input.is_empty() {
        return Err(WireError::Damaged);
    }
    let loader = &mut ValueLoader(&mut |value, of| {
        input.seek(value);
        reader.read(of, &mut input).ok()
    });
    let initial = initial.map(|state| loader.state(state).ok_or(WireError::Unfit)).transpose()?;
    restore(horizon, initial, checker, loader).ok_or(WireError::Damaged)
}
