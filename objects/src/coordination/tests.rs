//! Each object meets its condition under many schedules, and its broken twin does not.

use std::sync::Arc;

use linmon::Monitor;
use linmon::conditions::{Conditional, IntervalLinearizable, OneShot, SetLinearizable};

use super::*;
use crate::broken;
use crate::explore::{Body, assert_caught, assert_correct, pick, repeat};
use crate::watched::{Consensus, Exchange, Offer, Proposal, Snapshots, Written};

fn exchanges(monitor: &Monitor, name: &str, exchanger: Exchanger<u64>) -> Vec<Body> {
    let exchanger =
        monitor.wrap(name, Conditional(SetLinearizable(Exchange::default())), exchanger);
    let process = |exchanger| {
        repeat(exchanger, |exchanger: &mut linmon::Monitored<_, Exchanger<u64>>| {
            let value = pick(4) as u64;
            exchanger.apply(Offer::Exchange(value), |it| it.exchange(value, pick(4)).into());
        })
    };
    vec![exchanger; 4].into_iter().map(process).collect()
}

#[test]
fn the_exchanger_is_set_linearizable() {
    assert_correct(|it, name| exchanges(it, name, Exchanger::default()), None, || ());
    assert_caught(|it, name| exchanges(it, name, broken::hasty_exchanger()), None);
}

fn writes(monitor: &Monitor, name: &str, processes: Vec<WriteSnapshot<u64>>) -> Vec<Body> {
    let log = monitor.wrap(name, Conditional(IntervalLinearizable(Snapshots::default())), ());
    let process = |process: WriteSnapshot<u64>| -> Body {
        let (log, value) = (log.clone(), pick(3) as u64);
        Box::new(move || {
            _ = log.apply(Written::WriteSnapshot(process.id(), value), |()| process.write(value))
        })
    };
    processes.into_iter().map(process).collect()
}

#[test]
fn the_write_snapshot_is_interval_linearizable() {
    assert_correct(|it, name| writes(it, name, write_snapshot(4).unwrap()), None, || ());
    assert_caught(|it, name| writes(it, name, broken::collecting_write_snapshot(4).unwrap()), None);
}

#[test]
fn a_register_does_not_solve_consensus() {
    let scenario = |monitor: &Monitor, name: &str| {
        let register = Arc::new(broken::RegisterConsensus::default());
        let object = monitor.wrap(name, Conditional(OneShot(Consensus::among(2))), register);
        let process = |value: u64| -> Body {
            let object = object.clone();
            Box::new(move || _ = object.apply(Proposal::Decide(value), |it| it.decide(value)))
        };
        vec![process(1), process(2)]
    };
    assert_caught(scenario, None);
}
