//! Crowded histories of one register, counter or text, sound or with a planted fault. The benchmarks use this file too.

use fastrand::Rng;
use linmon_monitor::models::*;
use linmon_monitor::{Budget, Model, Operation, Outcome, check};

use super::workload::Clients;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Workload {
    /// Reads, and writes of new values.
    UniqueRegister,
    /// Also compare-and-sets from a recent value to a new one.
    UniqueCas,
    /// Reads, writes and compare-and-sets over five values.
    FiveValues,
    /// Reads, and adds of 1.
    CounterByOne,
    /// Reads, and adds of 1 to 5.
    CounterVaried,
    /// Gets, appends of new strings, and now and then a put.
    Append,
}

impl Workload {
    pub(crate) const ALL: [Self; 6] = [
        Self::UniqueRegister,
        Self::UniqueCas,
        Self::FiveValues,
        Self::CounterByOne,
        Self::CounterVaried,
        Self::Append,
    ];
}

/// What goes wrong nine tenths of the way in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    None,
    /// A read of a value from long before, or that nobody wrote, or of a count below the adds that had returned.
    Plain,
    /// A read that is stale by one write, or a counter that has lost one add.
    Subtle,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Crowd {
    pub(crate) workload: Workload,
    pub(crate) operations: usize,
    pub(crate) clients: usize,
    /// Whether one call in a hundred never returns.
    pub(crate) has_timeouts: bool,
    /// Whether clients stall for long, and timeouts come in bursts.
    pub(crate) is_rough: bool,
    pub(crate) fault: Fault,
}

type History<M> = Vec<Operation<<M as Model>::Op, <M as Model>::Ret>>;

impl Crowd {
    /// A check of the history that `seed` gives, to be run later. `None` if the fault cannot be planted for certain.
    pub(crate) fn prepare(self, seed: u64) -> Option<Box<dyn FnOnce(Budget) -> Outcome>> {
        let (rng, mut fresh) = (&mut Rng::with_seed(seed), 0_u64);
        let mut fresh = move || {
            fresh += 1;
            fresh
        };
        match self.workload {
            Workload::UniqueRegister | Workload::UniqueCas | Workload::FiveValues => {
                let (model, is_unique) =
                    (CasRegister::new(0), self.workload != Workload::FiveValues);
                let kinds = if self.workload == Workload::UniqueRegister { 2 } else { 3 };
                let mut history =
                    self.history(&model, rng, |rng, &state| match (rng.u8(..kinds), is_unique) {
                        (0, _) => CasRegisterOp::Read,
                        (1, true) => CasRegisterOp::Write(fresh()),
                        (1, false) => CasRegisterOp::Write(rng.u64(..5)),
                        (_, true) if rng.bool() => CasRegisterOp::Cas(state, fresh()),
                        (_, true) => {
                            let new = fresh();
                            CasRegisterOp::Cas(
                                new.saturating_sub(rng.u64(1..=self.clients as u64)),
                                new,
                            )
                        }
                        (_, false) => CasRegisterOp::Cas(rng.u64(..5), rng.u64(..5)),
                    });
                let written =
                    |op: &_| if let &CasRegisterOp::Write(value) = op { Some(value) } else { None };
                match self.fault {
                    Fault::None => {}
                    _ if is_unique => self.make_stale(&mut history, written)?,
                    Fault::Plain => {
                        let read = late_read(self.operations, &history)?;
                        answer(&mut history, read, 77);
                    }
                    Fault::Subtle => return None,
                }
                Some(Box::new(move |budget| check(model, history, budget)))
            }
            Workload::CounterByOne | Workload::CounterVaried => {
                let (model, most) =
                    (Counter::new(0), if self.workload == Workload::CounterByOne { 1 } else { 5 });
                let draw = |rng: &mut Rng, _: &i64| {
                    if rng.bool() { CounterOp::Read } else { CounterOp::Add(rng.i64(1..=most)) }
                };
                let mut history = self.history(&model, rng, draw);
                self.lose_adds(&mut history)?;
                Some(Box::new(move |budget| check(model, history, budget)))
            }
            Workload::Append => {
                let mut history = self.history(&Kv, rng, |rng, _| match rng.u8(..20) {
                    0 => KvOp::Put(format!("{} ", fresh())),
                    1..10 => KvOp::Append(format!("{} ", fresh())),
                    _ => KvOp::Get,
                });
                if self.fault != Fault::None {
                    self.make_stale(&mut history, |op| {
                        if let KvOp::Put(text) = op { Some(text.clone()) } else { None }
                    })?;
                }
                Some(Box::new(move |budget| check(Kv, history, budget)))
            }
        }
    }

    fn history<M: Model>(
        self,
        model: &M,
        rng: &mut Rng,
        draw: impl FnMut(&mut Rng, &M::State) -> M::Op,
    ) -> History<M> {
        let Self { operations, clients, has_timeouts, is_rough, .. } = self;
        Clients { operations, clients, has_timeouts, is_rough }.history(model, rng, draw)
    }

    /// Has a late read return what a write wrote that another had replaced before the read began.
    fn make_stale<O: Clone, T: Clone>(
        self,
        history: &mut [Operation<O, Reply<T>>],
        written: impl Fn(&O) -> Option<T>,
    ) -> Option<()> {
        let read = late_read(self.operations, history)?;
        let write_before = |at: usize| {
            let is_over = |other: &Operation<O, _>| {
                other.return_time().is_some_and(|time| time < history[at].call_time())
            };
            history[..at].iter().rposition(|other| is_over(other) && written(other.op()).is_some())
        };
        let replacing = write_before(if self.fault == Fault::Subtle { read } else { read / 2 })?;
        let stale = written(history[write_before(replacing)?].op())?;
        answer(history, read, stale);
        Some(())
    }

    /// Lowers the count of one late read, or of all from there on, until one is below the adds that had returned.
    fn lose_adds(self, history: &mut History<Counter>) -> Option<()> {
        if self.fault == Fault::None {
            return Some(());
        }
        let returned_before = |time: u64| {
            let amount = |it: &Operation<_, _>| match (it.op(), it.return_time()) {
                (&CounterOp::Add(amount), Some(end)) if end < time => amount,
                _ => 0,
            };
            history.iter().map(amount).sum::<i64>()
        };
        let count = |at: usize| history[at].result()?.value();
        let first = late_read(self.operations, history)?;
        let last = if self.fault == Fault::Subtle { history.len() } else { first + 1 };
        let reads: Vec<_> = (first..last).filter_map(|at| Some((at, count(at)?))).collect();
        let least_slack = reads
            .iter()
            .map(|&(at, count)| count - returned_before(history[at].call_time()))
            .min()?;
        reads.into_iter().for_each(|(at, count)| answer(history, at, count - least_slack - 1));
        Some(())
    }
}

fn late_read<O, T>(operations: usize, history: &[Operation<O, Reply<T>>]) -> Option<usize> {
    (operations * 9 / 10..history.len())
        .find(|&at| matches!(history[at].result(), Some(Reply::Value(_))))
}

fn answer<O: Clone, T>(history: &mut [Operation<O, Reply<T>>], at: usize, value: T) {
    let (read, end) = (&history[at], history[at].return_time().unwrap_or_default());
    history[at] = Operation::completed(
        read.process(),
        read.op().clone(),
        Reply::Value(value),
        read.call_time(),
        end,
    );
}
