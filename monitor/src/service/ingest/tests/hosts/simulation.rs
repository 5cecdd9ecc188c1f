//! Seeded runs of a [`World`] with offsets, drift, delays, lost and repeated requests, and every mishap.

use fastrand::Rng;
use serde_json::json;

use super::world::{Flaw, LONGEST_DELAY, MS, REPORT_EVERY, RETRY_AFTER, SECOND, World};
use crate::Verdict;
use crate::service::hosts::Nanos;
use crate::testing::seeds_or;

const NAMES: [&str; 3] = ["a", "b", "c"];

/// The bound of `docs/hosts.md`: the way of a request, that of an answer, four times the drift between two exchanges, and 4 µs.
const BOUND: Nanos =
    2 * LONGEST_DELAY + 4 * (REPORT_EVERY + RETRY_AFTER + 3 * LONGEST_DELAY) / 1000 + 4000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mishap {
    // Nothing is lost by these.
    ServicePaused,
    HostSuspended,
    HostCutOff,
    HostRestarted,
    CallHangs,
    // These may make a gap.
    HostKilled,
    HostStartedInOutage,
    ServiceKilled,
    ServiceStopped,
    ServiceSuspended,
    PowerCut,
}

use Mishap::*;

const HARMLESS: &[Mishap] = &[ServicePaused, HostSuspended, HostCutOff, HostRestarted, CallHangs];
const HARMFUL: &[Mishap] =
    &[HostKilled, HostStartedInOutage, ServiceKilled, ServiceStopped, ServiceSuspended, PowerCut];

impl World {
    /// Three hosts that have joined. Every other seed has tickets.
    fn with_hosts(seed: u64, room: usize, flaw: Option<Flaw>) -> Self {
        let times = ["clock", "tickets"][seed as usize % 2];
        let mut registration =
            json!({"model": "register", "initial": 0, "order": "hosts", "times": times});
        if flaw == Some(Flaw::NoGrace) {
            registration["grace"] = 0.into();
        }
        let mut world = Self::new(seed, &registration, flaw);
        world.room = room;
        for name in NAMES {
            world.add_host(name.into());
        }
        world.run_for(SECOND / 2);
        world
    }

    /// Calls come in bursts, in which those of different hosts are closer than any clock could tell.
    fn work_for(&mut self, span: Nanos) {
        let end = self.now + span;
        while self.now < end {
            let scale = self.delay(4 * MS) + 1;
            for _ in 0..6 {
                let Some(host) = self.rng.fork().choice(self.callers()) else { break };
                let [before, after, pause] = [(); 3].map(|()| self.rng.i64(0..scale));
                let is_write = self.rng.bool();
                match self.rng.u8(..200) {
                    0 => self.call(host, true, before * 1000, None),
                    1..4 => self.call(host, is_write, before, Some(300 * MS)),
                    _ => self.call(host, is_write, before, Some(after)),
                }
                self.run_for(pause);
            }
            self.run_for(80 * MS);
            self.operate();
        }
    }

    /// Lets a mishap happen while the hosts work, and waits for its end.
    fn suffer(&mut self, mishap: Mishap) {
        let span = self.rng.i64(100 * MS..6 * SECOND);
        let joined = self.callers().into_iter().filter(|&at| self.hosts[at].client.has_joined());
        let Some(at) = self.rng.choice(Vec::from_iter(joined)) else { return };
        let (until, name) = (self.now + span, self.hosts[at].client.name.clone());
        // The mishap finds a call under way.
        self.call(at, true, MS, Some(MS));
        match mishap {
            ServicePaused => self.paused_until = until,
            ServiceSuspended => (self.paused_until, self.booted) = (until, self.booted + span),
            HostSuspended => {
                self.hosts[at].suspended_until = until;
                self.hosts[at].client.offset -= span - span / 900;
            }
            HostCutOff => self.hosts[at].cut_off_until = until,
            CallHangs => self.call(at, true, span / 2, Some(1000 * SECOND)),
            HostRestarted | HostKilled => {
                (self.hosts[at].is_leaving, self.hosts[at].is_alive) = (true, mishap != HostKilled);
                self.add_host(name);
            }
            HostStartedInOutage => {
                self.paused_until = until;
                self.run_for(MS);
                self.hosts[at].is_leaving = true;
                let new = self.add_host(name);
                // It is the last to call in.
                self.hosts[new].cut_off_until = until + if span > 2 * SECOND { SECOND } else { 0 };
            }
            ServiceKilled | ServiceStopped | PowerCut => {
                let report = if mishap == ServiceStopped {
                    self.machine.stop()
                } else {
                    self.machine.kill()
                };
                self.has_alarmed |= report.verdict() == Verdict::Violation;
                if mishap == PowerCut {
                    self.machine.storage().cut_power(&mut self.rng.fork());
                }
                self.is_down = true;
                self.after(span, |world| {
                    world.machine.start();
                    (world.is_down, world.booted) = (false, world.now);
                });
            }
        }
        let calm =
            self.rng.i64(0..SECOND) + if mishap == HostStartedInOutage { 2 * SECOND } else { 0 };
        self.work_for(span + calm);
    }

    fn suffer_some(&mut self, mishaps: &[Mishap]) {
        self.work_for(SECOND);
        for _ in 0..3 {
            let mishap = mishaps[self.rng.usize(..mishaps.len())];
            self.suffer(mishap);
        }
    }

    /// Three hosts in turn write, overwrite, and read the first value, each `apart` after the one before.
    fn read_stale(&mut self, apart: Nanos) {
        let hosts = self.callers();
        self.call(hosts[0], true, 0, Some(0));
        let first = self.operations;
        self.run_for(apart);
        self.call(hosts[1], true, 0, Some(0));
        self.run_for(apart);
        self.misread(hosts[2], first);
    }
}

#[test]
fn pauses_suspensions_and_restarts_of_hosts_leave_nothing_unchecked() {
    for seed in 0..seeds_or(16) {
        let mut world = World::with_hosts(seed, 1 << 20, None);
        world.suffer_some(HARMLESS);
        world.hosts.iter_mut().for_each(|host| host.is_leaving = true);
        world.run_for(5 * SECOND);
        let summary = world.machine.summary(super::super::PATIENCE).unwrap();
        assert_eq!(
            (summary.verdict, summary.operations, summary.unchecked, summary.gaps),
            (Verdict::Linearizable, world.operations, 0, 0),
            "seed {seed}: {summary:?}"
        );
    }
}

/// A world after mishaps of all kinds. Half of them have hosts whose buffers overflow.
fn after_mishaps(seed: u64, flaw: Option<Flaw>) -> World {
    let mut world =
        World::with_hosts(seed, if Rng::with_seed(seed).bool() { 40 } else { 1 << 20 }, flaw);
    world.suffer_some(&[HARMLESS, HARMFUL, HARMFUL].concat());
    world
}

#[test]
fn no_mishap_raises_an_alarm_and_checking_resumes_after_each() {
    for seed in 0..seeds_or(24) {
        let mut world = after_mishaps(seed, None);
        // The last timeouts land, dead hosts are dismissed, and reads show the state again.
        for _ in 0..12 {
            world.run_for(SECOND);
            world.operate();
        }
        world.work_for(SECOND);
        world.run_for(4 * SECOND);
        assert!(!world.has_alarm(), "seed {seed}");
        world.read_stale(BOUND);
        world.run_for(SECOND);
        assert!(world.has_alarm(), "seed {seed}: {:?}", world.machine.ingest().hosts("cell"));
    }
}

#[test]
fn a_read_that_is_stale_by_more_than_the_bound_is_caught() {
    let is_caught = |seed, apart| {
        let mut world = World::with_hosts(seed, 1 << 20, None);
        world.work_for(SECOND / 2);
        world.read_stale(apart);
        world.work_for(SECOND / 4);
        world.run_for(3 * SECOND);
        world.has_alarm()
    };
    for seed in 0..seeds_or(30) {
        // Tickets widen nothing.
        assert!(is_caught(2 * seed, BOUND) && is_caught(2 * seed + 1, 1), "seed {seed}");
    }
    assert!(!is_caught(0, 1000), "clocks cannot show so short a fault");
}

#[test]
fn each_flaw_raises_a_false_alarm() {
    for (flaw, mishap) in [
        (Flaw::EarlyReturns, CallHangs),
        (Flaw::HidesRunning, CallHangs),
        (Flaw::HidesDrops, HostCutOff),
        (Flaw::HidesTimeouts, CallHangs),
        (Flaw::NoGrace, HostStartedInOutage),
        (Flaw::HastyDismissal, HostCutOff),
    ] {
        let alarms = |seed, flaw| {
            let mut world = World::with_hosts(seed, 40, flaw);
            world.suffer_some(&[mishap]);
            world.run_for(4 * SECOND);
            world.has_alarm()
        };
        let seed = (0..40).find(|&seed| alarms(seed, Some(flaw)));
        assert!(!alarms(seed.unwrap_or_else(|| panic!("{flaw:?} did no harm")), None), "{flaw:?}");
    }
}
