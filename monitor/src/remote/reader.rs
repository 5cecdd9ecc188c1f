//! The half of a strand that knows its types: it reads batches into a checker, and saves that.

use std::marker::PhantomData;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use crate::check::{Checker, Finding, SavedChecker, Setup, Tally};
use crate::engine::Tuning;
use crate::history::{Cause, Event};
use crate::model::{Data, Model};
use crate::remote::batch::{Dialect, Header, Strand, Unpacked, unpack};
use crate::remote::wire;
use crate::remote::wire::Flaw;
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
    initial: Option<M::State>,
    examiner: LiveChecker<K, M>,
    horizon: u64,
    dialect: PhantomData<fn(D)>,
}

impl<K, M, D> Reader<K, M, D>
where
    K: Data + DeserializeOwned,
    M: Model<State: DeserializeOwned, Op: DeserializeOwned, Ret: DeserializeOwned>,
    D: Dialect<M>,
{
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

    fn start_in(&mut self, initial: Option<M::State>) {
        if let Some(state) = initial.clone() {
            self.setup.initial = Arc::new(move |_| state.clone());
        }
        self.initial = initial;
    }
}

impl<K, M, D> Reading for Reader<K, M, D>
where
    K: Data + DeserializeOwned,
    M: Model<State: DeserializeOwned, Op: DeserializeOwned, Ret: DeserializeOwned>,
    D: Dialect<M>,
{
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
        self.examiner.interrupt().into_iter().for_each(|checker| checker.break_off(self.horizon));
    }

    fn judge(&mut self, urgency: Urgency, tell: &mut dyn FnMut(News)) -> bool {
        self.examiner.check(self.horizon, urgency, &mut |finding| tell(News::Found(finding)));
        self.examiner.has_judged(self.horizon)
    }

    fn tally(&self) -> Tally {
        self.examiner.tally()
    }

    fn save(&mut self) -> Result<Vec<u8>, Flaw> {
        let checker = self.examiner.checker.as_mut().ok_or(Flaw::Unfit)?.save();
        wire::encode(&(self.horizon, &self.initial, checker))
    }

    fn restore(&mut self, saved: &[u8]) -> Result<(), Flaw> {
        let (horizon, initial, checker): (_, _, SavedChecker<K, M>) = wire::decode(saved)?;
        if !checker.is_consistent() {
            return Err(Flaw::Damaged);
        }
        self.horizon = horizon;
        self.start_in(initial);
        self.examiner.checker = Some(Checker::resume(self.setup.clone(), self.most_held, checker));
        self.examiner.retry_later();
        Ok(())
    }
}
