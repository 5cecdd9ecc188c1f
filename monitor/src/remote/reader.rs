//! The half of a strand that knows its types: it reads batches into a checker, and saves that.

use std::marker::PhantomData;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use crate::check::{Checker, Finding, SavedChecker, Setup, Tally, ValueLoader, ValueSaver};
use crate::engine::Tuning;
use crate::erased::Opaque;
use crate::history::{Cause, Event};
use crate::model::{Data, Model};
use crate::remote::batch::{Dialect, Header, Strand, Unpacked, unpack};
use crate::remote::wire::{Flaw, Input, Output, RawBuf, RawValue, Readable, ValueReader, ValueWriter};
use crate::runtime::{LiveChecker, Overload, Urgency};

/// What a strand has to tell.
pub(crate) enum News {
    Found(Finding),
    Gap(Cause),
}

pub(super) trait Reading: Send {
    /// Takes a batch, unless it is bad, or those from the number `missing` on were not taken and it has no
    /// footing. It gives how many operations it has repeated, if it was taken.
    fn take(
        &mut self,
        batch: (&Header, &[u8]),
        missing: Option<u64>,
        tell: &mut dyn FnMut(News),
    ) -> Result<Option<u64>, Flaw>;

    /// Begins a gap after the batches that it has taken.
    fn break_off(&mut self);

    /// Says whether it has judged all that it can.
    fn judge(&mut self, urgency: Urgency, tell: &mut dyn FnMut(News)) -> bool;

    fn tally(&self) -> Tally;

    /// It has to have judged all that it can.
    fn save(&mut self) -> Result<Vec<u8>, Flaw>;

    fn restore(&mut self, saved: &[u8]) -> Result<(), Flaw>;
}

pub(super) struct Reader<K, M: Model, D> {
    setup: Setup<K, M>,
    most_held: usize,
    /// The producer's initial state, if its first batch was taken.
    initial: Option<Opaque>,
    examiner: LiveChecker<K, M>,
    horizon: u64,
    dialect: PhantomData<fn(D)>,
}

impl<K: Data + DeserializeOwned, M: Readable, D: Dialect<M>> Reader<K, M, D> {
    pub(super) fn boxed(setup: Setup<K, M>, strand: &Strand) -> Box<dyn Reading> {
        // A strand has only a part of its object's keys, and so gets only a part of the engines.
        let tuning = Tuning { first_sweep: 32, ..setup.tuning };
        let setup = Setup { resumes: true, tuning, ..setup };
        let most_held = if strand.blocks { 1 << 20 } else { 1 << 16 };
        let examiner =
            LiveChecker::new(Some(Checker::new(setup.clone(), most_held)), Overload::Shed);
        Box::new(Self {
            setup,
            most_held,
            initial: None,
            examiner,
            horizon: 0,
            dialect: PhantomData,
        })
    }

    fn start_in(&mut self, initial: Option<Opaque>) {
        if let Some(state) = initial.clone() {
            self.setup.initial = Arc::new(move |_| state.cloned());
        }
        self.initial = initial;
    }
}

impl<K: Data + DeserializeOwned, M: Readable, D: Dialect<M>> Reading for Reader<K, M, D> {
    fn take(
        &mut self,
        batch: (&Header, &[u8]),
        missing: Option<u64>,
        tell: &mut dyn FnMut(News),
    ) -> Result<Option<u64>, Flaw> {
        let events = &mut self.examiner.events;
        let unpacked = unpack::<K, M, D>(&self.setup.model, batch, self.horizon, missing, events);
        let Unpacked { initial, repeated } = unpacked.inspect_err(|_| events.clear())?;
        if missing.is_some() && repeated.is_none() {
            events.clear();
            return Ok(None);
        }
        for event in events {
            if let &mut Event::Gap(_, cause) = event {
                tell(News::Gap(cause));
            }
        }
        if batch.0.number == 0 && missing.is_none() {
            self.start_in(initial);
            self.examiner.checker = Some(Checker::new(self.setup.clone(), self.most_held));
        }
        self.horizon = batch.0.horizon;
        self.judge(Urgency::Usual, tell);
        Ok(Some(repeated.unwrap_or(0)))
    }

    fn break_off(&mut self) {
        if let Some(checker) = self.examiner.interrupt() {
 checker.break_off(self.horizon);
}
    }

    fn judge(&mut self, urgency: Urgency, tell: &mut dyn FnMut(News)) -> bool {
        self.examiner.check(self.horizon, urgency, |finding| tell(News::Found(finding)));
        self.examiner.has_judged(self.horizon)
    }

    fn tally(&self) -> Tally {
        self.examiner.tally()
    }

    fn save(&mut self) -> Result<Vec<u8>, Flaw> {
        let checker = self.examiner.checker.as_mut().ok_or(Flaw::Unfit)?;
        let writer = ValueWriter::of::<K, M>();
        encode(self.horizon, self.initial.as_ref(), writer, &mut |saver| checker.save(saver))
    }

    fn restore(&mut self, saved: &[u8]) -> Result<(), Flaw> {
        decode(saved, ValueReader::of::<K, M>(), &mut |horizon, initial, saved, loader| {
            self.horizon = horizon;
            self.start_in(initial);
            self.examiner.checker =
                Some(Checker::resume(self.setup.clone(), self.most_held, saved, loader)?);
            self.examiner.retry_later();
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
) -> Result<Vec<u8>, Flaw> {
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

fn decode<'a>(saved: &'a [u8], reader: ValueReader, restore: Restore<'_, 'a>) -> Result<(), Flaw> {
    let mut input = Input::new(saved)?;
    let (horizon, initial, checker): (_, Option<_>, _) = input.value()?;
    if !input.is_empty() {
        return Err(Flaw::Damaged);
    }
    let loader = &mut ValueLoader(&mut |value, of| {
        input.seek(value);
        reader.read(of, &mut input).ok()
    });
    let initial = initial.map(|state| loader.state(state).ok_or(Flaw::Unfit)).transpose()?;
    restore(horizon, initial, checker, loader).ok_or(Flaw::Damaged)
}
