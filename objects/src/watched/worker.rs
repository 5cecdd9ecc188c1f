//! The models of the objects, for a worker.

use std::marker::PhantomData;

use linmon::conditions::{Conditional, IntervalLinearizable, OneShot, Regular, SetLinearizable};
use linmon::{Keyed, Worker};

use super::audited::Audited;
use super::deny_list::Immediate;
use super::{Consensus, Exchange, Numbers, Releasable, Rule, Snapshots, Universal};
use crate::independent::{Counter, Queue};

/// Lets `worker` check these objects where their values are `u64`, or for a releasable variable `u32`, and
/// the resources of deny lists `u8`.
#[inline] // So that the checkers are compiled once, in the program that calls this and wraps the same objects.
pub fn equip(worker: Worker) -> Worker {
    // What each model starts with does not matter: the producer says where its own history starts.
    let scalars = [Rule::register(0_u64), Rule::llsc(0), Rule::max_register(0), Rule::counter()];
    let worker =
        scalars.into_iter().fold(worker, |it, rule| it.model(Audited { rule, auditors: 0 }));
    [Rule::snapshot(0_u64, 0), Rule::clock(0)]
        .into_iter()
        .fold(worker, |it, rule| it.model(Audited { rule, auditors: 0 }))
        .model(Keyed::<u64, _>::new(Immediate::<u8>(PhantomData)))
        .model(Numbers::register(0))
        .model(Numbers::max_register(0))
        .model(Conditional(Regular(0_u64)))
        .model(Releasable(0_u32))
        .model(Universal(Counter::default()))
        .model(Universal(Queue::default()))
        .model(Conditional(SetLinearizable(Exchange::<u64>::default())))
        .model(Keyed::<u64, _>::new(Conditional(IntervalLinearizable(Snapshots::<u64>::default()))))
        .model(Keyed::<u64, _>::new(Conditional(OneShot(Consensus::<u64>::among(0)))))
}
