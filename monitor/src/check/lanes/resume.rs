//! Losing the states of keys, and finding them again.

use smallvec::smallvec;

use super::sieve::{Sieve, Sifted};
use super::trail::Footing;
use super::{Absent, Lanes, Status, Stopped};
use crate::budget::Reason;
use crate::check::guarded;
use crate::check::outcome::Finding;
use crate::engine::Pace;
use crate::history::NEVER;
use crate::model::{Data, Effect, Model, OperationOf, Resume, outcomes};

impl<K: Data, M: Model> Lanes<K, M> {
    /// Judges the returns before `time`, and forgets every state: operations are missing from then on.
    pub(in crate::check) fn gap(&mut self, time: u64) {
        self.dispatch(time, true);
        (0..self.lanes.len()).for_each(|at| self.sift(at, NEVER));
        self.advance(time, Pace::Now);
        for lane in self.lanes.drain(..).filter(|lane| lane.key.is_some()) {
            self.tally.unchecked += lane.unjudged();
        }
        self.free.clear();
        self.haunted.clear();
        self.keys.retain(|_, status| matches!(status, Status::Stopped(_)));
        (self.bytes, self.resting_bytes) = (0, 0);
        self.lose_absent_keys();
        self.trail.iter_mut().for_each(|trail| trail.break_off());
    }

    /// No missing operation takes effect at `time` or later.
    pub(in crate::check) fn resume(&mut self, time: u64) {
        self.dispatch(0, true);
        self.trail.iter_mut().for_each(|trail| trail.resume(time));
    }

    /// Notes that the pending `operation` is over by `time`, so that it need not outlive the next gap.
    pub(in crate::check) fn settle(&mut self, key: &K, operation: &OperationOf<M>, time: u64) {
        self.dispatch(0, true);
        self.trail.iter_mut().for_each(|trail| trail.settle(key, operation, time));
    }

    /// An engine would keep `op`, which is over, as pending for good: its key could never rest, and an
    /// update would excuse results long after. So the key starts over, if it has a quick way back.
    pub(in crate::check) fn release_later(&mut self, key: K, op: &M::Op) {
        let model = &*self.setup.model;
        let is_worthwhile = || {
            let outcome = outcomes(model, &model.initial(), op, None).next();
            model.effect(op, None) != Effect::Reads
                && model.collection().is_none_or(|it| it.is_distinct)
                && outcome.is_some_and(|(_, result)| model.resume(op, &result) != Resume::Never)
        };
        if self.trail.is_some() && guarded(is_worthwhile) == Some(true) {
            self.haunted.push(key);
        }
    }

    /// No scout may be running ahead, since it would not learn what the trail has lost.
    #[cold]
    pub(super) fn release_haunted(&mut self) {
        let haunted = std::mem::take(&mut self.haunted);
        let Some(trail) = self.trail.as_mut().filter(|trail| !trail.is_lost()) else { return };
        trail.catch_up();
        for key in haunted {
            if matches!(self.keys.get(&key), Some(Status::Active(_))) {
                self.stop(&key, Stopped::ForNow);
                self.keys.insert(key, Status::Unknown);
                self.has_unknown = true;
            }
        }
    }

    /// Lets the keys that were too hard for the budget start over from an unknown state.
    pub(in crate::check) fn retry(&mut self) {
        let Some(trail) = &mut self.trail else { return };
        trail.catch_up();
        for status in self.keys.values_mut() {
            if matches!(status, Status::Stopped(Stopped::ForNow)) {
                (*status, self.has_unknown) = (Status::Unknown, true);
            }
        }
    }

    /// From now on, a key that is not in the table is no longer known to be in its initial state.
    pub(super) fn lose_absent_keys(&mut self) {
        self.absent = if self.trail.is_some() { Absent::Unknown } else { Absent::Unchecked };
        (self.has_unknown, self.epoch) = (true, self.epoch + 1);
        self.trail.iter_mut().for_each(|trail| trail.catch_up());
    }

    /// Shows `operation` to the trail, and says whether its key is ready to check it.
    #[inline]
    pub(super) fn follow(&mut self, key: &K, operation: &OperationOf<M>, alone: bool) -> bool {
        let Some(trail) = &mut self.trail else { return true };
        if !self.has_unknown && operation.end() - operation.call <= self.workspace.tuning.brief {
            trail.pass(operation.end());
            return true;
        }
        guarded(|| self.follow_closely(key, operation, alone)).unwrap_or_else(|| {
            self.trail.iter_mut().for_each(|trail| trail.forget(NEVER));
            self.stop(key, Stopped::ForGood);
            self.findings.push((key.clone(), Finding::Undecided(Reason::Panic)));
            false
        })
    }

    fn follow_closely(&mut self, key: &K, operation: &OperationOf<M>, alone: bool) -> bool {
        let (call, end, tuning) = (operation.call, operation.end(), self.workspace.tuning);
        let most_bytes = self.setup.budget.memory / 4;
        if let Some(trail) =
            self.trail.as_mut().filter(|it| it.needs_pruning(tuning.active_keys, most_bytes))
        {
            let footings = trail.prune(call, most_bytes);
            footings.into_iter().for_each(|(key, footing)| self.go_on(key, footing, call));
        }
        if self.absent == Absent::Unknown {
            self.purge();
        }
        let is_known = !self.is_unknown(key) || self.find_footing(key, call);
        let (model, Some(trail)) = (&*self.setup.model, &mut self.trail) else { return is_known };
        if trail.is_lost() {
            if !is_known && !std::mem::replace(&mut self.has_said_lost, true) {
                self.findings.push((key.clone(), Finding::Undecided(Reason::Unresumable)));
            }
            return is_known;
        }

        let is_sought = !is_known && trail.since() != NEVER;
        let shown = match operation.result().filter(|_| !is_known) {
            Some(result) => model.resume(&operation.op, result),
            None => Resume::NotYet,
        };
        let mut state = match shown {
            Resume::At(state) if call >= trail.since() => Some(state),
            Resume::Never => {
                trail.forget(NEVER);
                return self.follow_closely(key, operation, alone);
            }
            _ => None,
        };
        let is_brief = end - call <= tuning.brief;
        if let Some(state) = state.take_if(|_| alone && is_brief && !trail.has(key)) {
            trail.pass(end);
            self.rest(key.clone(), smallvec![state]);
            return false;
        }
        let number = if model.effect(&operation.op, operation.result()) == Effect::Reads {
            None
        } else if is_brief && !is_sought {
            trail.pass(end);
            None
        } else {
            trail.pass(call);
            Some(trail.keep(key, operation))
        };
        state.into_iter().for_each(|state| trail.offer(key, operation, number, state));
        is_known
    }

    fn is_unknown(&self, key: &K) -> bool {
        match self.keys.get(key) {
            None => self.absent == Absent::Unknown,
            Some(status) => matches!(status, Status::Unknown),
        }
    }

    /// Gets the unknown `key` going again if that can be done, given that nothing more is called before
    /// `horizon`.
    fn find_footing(&mut self, key: &K, horizon: u64) -> bool {
        let (model, Some(trail)) = (self.setup.model.clone(), &mut self.trail) else {
            return false;
        };
        let Some(collection) = model.collection().filter(|it| it.is_distinct) else {
            let Some(footing) = trail.footing(key, horizon) else { return false };
            self.go_on(key.clone(), footing, horizon);
            return !self.is_unknown(key);
        };
        if trail.since() == NEVER {
            return false;
        }
        let from = trail.since().max(horizon);
        let mut sieve = Sieve::new(from);
        for (operation, until) in trail.reaching(key, from) {
            sieve.push(&*model, &collection, operation, Some(until));
        }
        self.rest(key.clone(), smallvec![model.initial()]);
        let Some(at) = self.lane_of(key.clone(), horizon) else { return false };
        self.lanes[at].sieve = Some(Box::new(sieve));
        true
    }

    fn go_on(&mut self, key: K, (state, optional): Footing<M>, horizon: u64) {
        if !self.is_unknown(&key) {
            return;
        }
        self.rest(key.clone(), smallvec![state]);
        if optional.is_empty() {
            return;
        }
        let Some(at) = self.lane_of(key, horizon) else { return };
        let lane = &mut self.lanes[at];
        (lane.pushed, lane.carried) = (optional.len() as u64, optional.len() as u64);
        optional.into_iter().for_each(|it| lane.engine.push_optional(&self.setup.model, it));
    }

    /// Passes on what can leave the sieve of a lane, given that nothing more is called before `horizon`.
    pub(super) fn sift(&mut self, at: usize, horizon: u64) {
        while let Some(sifted) = self.lanes[at].sieve.as_mut().and_then(|it| it.pop(horizon)) {
            match sifted {
                Sifted::Caught(is_counted) => self.tally.unchecked += u64::from(!is_counted),
                Sifted::Through(operation, is_counted) => {
                    self.lanes[at].carried += u64::from(is_counted);
                    self.push_to_engine(at, operation);
                }
            }
        }
        self.lanes[at].sieve.take_if(|sieve| sieve.is_spent(horizon));
    }
}
