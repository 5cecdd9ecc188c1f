//! A correct register, its hosts, a network and the shipped service, all on one virtual clock.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::SeqCst;

use fastrand::Rng;
use serde_json::Value as Json;

use super::client::Client;
use crate::Verdict;
use crate::service::hosts::{BatchQuery, HostState, Nanos};
use crate::service::ingest::HostPost;
use crate::service::ingest::tests::machine::{Machine, NAME};

pub(super) const MS: Nanos = 1_000_000;
pub(super) const SECOND: Nanos = 1000 * MS;

/// The longest that a message is on its way, unless it is a stray copy.
pub(super) const LONGEST_DELAY: Nanos = MS;
pub(super) const REPORT_EVERY: Nanos = 100 * MS;
pub(super) const RETRY_AFTER: Nanos = 200 * MS;
const JOIN_WITHIN: Nanos = 2 * SECOND;

/// A breach of the protocol or of an assumption.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flaw {
    /// One host reads the time of a return before it makes the call.
    EarlyReturns,
    HidesRunning,
    HidesDrops,
    /// A host drops a timed-out operation, and does not count it as pending.
    HidesTimeouts,
    NoGrace,
    /// The operator dismisses hosts that are only cut off.
    HastyDismissal,
}

type Action = Box<dyn FnOnce(&mut World)>;

pub(super) struct Host {
    pub(super) client: Client,
    pub(super) is_alive: bool,
    /// From when on it makes calls, unless it has joined before.
    calls_from: Nanos,
    pub(super) is_leaving: bool,
    pub(super) suspended_until: Nanos,
    pub(super) cut_off_until: Nanos,
    /// The number of the request whose answer it waits for.
    attempt: u64,
    has_lost_last: bool,
    /// How many of its operations have yet to take effect.
    in_flight: usize,
}

pub(super) struct World {
    pub(super) rng: Rng,
    pub(super) now: Nanos,
    agenda: BTreeMap<(Nanos, u64), Action>,
    serial: u64,
    pub(super) machine: Machine,
    /// The true time at which the service's clock showed 0.
    pub(super) booted: Nanos,
    pub(super) paused_until: Nanos,
    pub(super) is_down: bool,
    /// Whether a process of the service that is gone had found a violation.
    pub(super) has_alarmed: bool,
    pub(super) hosts: Vec<Host>,
    pub(super) flaw: Option<Flaw>,
    /// How many operations a host can buffer.
    pub(super) room: usize,
    /// The shared counter, if the times are tickets.
    ticket: Option<u64>,
    register: u64,
    pub(super) operations: u64,
}

impl World {
    pub(super) fn new(seed: u64, registration: &Json, flaw: Option<Flaw>) -> Self {
        let mut rng = Rng::with_seed(seed);
        let machine = Machine::new(if rng.bool() { 16 << 10 } else { 1 << 20 });
        machine.ingest().register(NAME, registration.to_string().as_bytes()).unwrap();
        let mut world = Self {
            rng,
            now: 0,
            agenda: BTreeMap::new(),
            serial: 0,
            machine,
            booted: 0,
            paused_until: 0,
            is_down: false,
            has_alarmed: false,
            hosts: Vec::new(),
            flaw,
            room: 1 << 20,
            ticket: (registration["times"] == "tickets").then_some(0),
            register: 0,
            operations: 0,
        };
        world.tick();
        world
    }

    pub(super) fn after(&mut self, delay: Nanos, action: impl FnOnce(&mut Self) + 'static) {
        self.serial += 1;
        self.agenda.insert((self.now + delay, self.serial), Box::new(action));
    }

    /// The same for something that a host does. It waits while the host is suspended, and dies with it.
    fn on(&mut self, host: usize, delay: Nanos, action: impl FnOnce(&mut Self) + 'static) {
        fn run(world: &mut World, host: usize, action: Action) {
            match world.hosts[host].suspended_until - world.now {
                _ if !world.hosts[host].is_alive => {}
                left @ 1.. => world.after(left, move |world| run(world, host, action)),
                _ => action(world),
            }
        }
        self.after(delay, move |world| run(world, host, Box::new(action)));
    }

    pub(super) fn run_for(&mut self, span: Nanos) {
        let end = self.now + span;
        while let Some(entry) = self.agenda.first_entry().filter(|it| it.key().0 <= end) {
            let ((now, _), action) = entry.remove_entry();
            self.now = now;
            self.machine.uptime.fetch_max(now - self.booted, SeqCst);
            action(self);
        }
        self.now = end;
    }

    /// Up to `most`, and as often about a thousandth of that as about a tenth.
    pub(super) fn delay(&mut self, most: Nanos) -> Nanos {
        let most = most >> self.rng.u8(..11);
        self.rng.i64(0..=most)
    }

    pub(super) fn is_serving(&self) -> bool {
        !self.is_down && self.now >= self.paused_until
    }

    fn tick(&mut self) {
        if self.is_serving() {
            self.machine.ingest().tick();
        }
        self.after(100 * MS, Self::tick);
    }

    pub(super) fn add_host(&mut self, name: String) -> usize {
        self.hosts.push(Host {
            client: Client::new(name, &mut self.rng, self.room, self.flaw),
            is_alive: true,
            calls_from: self.now + JOIN_WITHIN,
            is_leaving: false,
            suspended_until: 0,
            cut_off_until: 0,
            attempt: 0,
            has_lost_last: false,
            in_flight: 0,
        });
        self.report(self.hosts.len() - 1);
        self.hosts.len() - 1
    }

    fn time_at(&mut self, host: usize) -> u64 {
        let Some(ticket) = &mut self.ticket else { return self.hosts[host].client.clock(self.now) };
        *ticket += 1;
        *ticket
    }

    /// The hosts that can make a call now.
    pub(super) fn callers(&self) -> Vec<usize> {
        let may_call = |it: &Host| {
            let is_ready = it.client.has_joined() || self.now >= it.calls_from;
            it.is_alive && !it.is_leaving && it.suspended_until <= self.now && is_ready
        };
        (0..self.hosts.len()).filter(|&at| may_call(&self.hosts[at])).collect()
    }

    /// Makes a call that takes effect after `before`, and returns after `after` more. Without that it times out at once.
    pub(super) fn call(
        &mut self,
        host: usize,
        is_write: bool,
        before: Nanos,
        after: Option<Nanos>,
    ) {
        self.operations += 1;
        let (id, call) = (self.operations, self.time_at(host));
        self.hosts[host].client.begin(id, is_write.then_some(id), call);
        self.hosts[host].in_flight += 1;
        if after.is_none() {
            self.hosts[host].client.end(id, None);
        }
        self.after(before, move |world| {
            world.hosts[host].in_flight -= 1;
            world.register = if is_write { id } else { world.register };
            let (output, Some(after)) = (world.register, after) else { return };
            world.on(host, after, move |world| {
                let is_early = world.flaw == Some(Flaw::EarlyReturns) && host == 0;
                let time = if is_early { call } else { world.time_at(host) };
                world.hosts[host].client.end(id, Some((output, time)));
            });
        });
    }

    /// Has a read answer `output` at once, whatever the register holds.
    pub(super) fn misread(&mut self, host: usize, output: u64) {
        self.operations += 1;
        let (id, call, time) = (self.operations, self.time_at(host), self.time_at(host));
        self.hosts[host].client.begin(id, None, call);
        self.hosts[host].client.end(id, Some((output, time)));
    }

    fn report(&mut self, host: usize) {
        let (through, delay) = (self.time_at(host), self.delay(LONGEST_DELAY));
        // Operations begin and end between the reading of the time and that of the buffer.
        self.on(host, delay, move |world| {
            let Host { client, is_leaving, .. } = &mut world.hosts[host];
            if *is_leaving {
                client.give_up();
            }
            client.report(through, *is_leaving);
            world.send(host);
        });
    }

    /// Loses a message now and then, but never two of one host in a row.
    fn loses(&mut self, host: usize) -> bool {
        let is_lost = self.rng.u8(..20) == 0 && !self.hosts[host].has_lost_last;
        self.hosts[host].has_lost_last |= is_lost;
        is_lost || self.now < self.hosts[host].cut_off_until
    }

    fn send(&mut self, host: usize) {
        let Some(request) = self.hosts[host].client.request(self.now) else { return };
        self.hosts[host].attempt += 1;
        let attempt = self.hosts[host].attempt;
        self.on(host, RETRY_AFTER, move |world| {
            if world.hosts[host].attempt == attempt {
                world.send(host);
            }
        });
        if self.loses(host) {
            return;
        }
        if self.rng.u8(..20) == 0 {
            let (copy, delay) = (request.clone(), self.rng.i64(0..SECOND));
            self.after(delay, move |world| world.serve(host, 0, copy));
        }
        let delay = self.delay(LONGEST_DELAY);
        self.after(delay, move |world| world.serve(host, attempt, request));
    }

    fn serve(&mut self, host: usize, attempt: u64, request: (BatchQuery, String)) {
        if let left @ 1.. = self.paused_until - self.now {
            return self.after(left, move |world| world.serve(host, attempt, request));
        }
        if self.is_down {
            return;
        }
        let (ingest, (query, text)) = (self.machine.ingest(), request);
        let (name, received) = (&self.hosts[host].client.name, ingest.clock.now());
        let post = HostPost { host: name, query, received, text: text.as_bytes() };
        assert_eq!(ingest.post_from_host(NAME, post).unwrap().1, None);
        let (stamp, delay) = (ingest.clock.stamp(), self.delay(LONGEST_DELAY));
        if attempt > 0 && !self.loses(host) {
            self.on(host, delay, move |world| world.answer(host, attempt, stamp));
        }
    }

    fn answer(&mut self, at: usize, attempt: u64, stamp: String) {
        let host = &mut self.hosts[at];
        if host.attempt != attempt {
            return;
        }
        (host.attempt, host.has_lost_last) = (attempt + 1, false);
        host.client.hear(stamp, self.now);
        match host.client.outbox.pop_front() {
            Some((BatchQuery { leave: true, .. }, _)) => host.is_alive = false,
            Some((BatchQuery { more: true, .. }, _)) => self.send(at),
            _ => self.on(at, REPORT_EVERY, move |world| world.report(at)),
        }
    }

    /// Dismisses each host that is waited for in vain, if none of its operations can take effect any more.
    pub(super) fn operate(&mut self) {
        let ingest = self.is_serving().then(|| self.machine.ingest());
        let Some((ingest, status)) = ingest.and_then(|it| Some((it, it.hosts(NAME)?))) else {
            return;
        };
        for shown in status.hosts.iter().filter(|it| it.state != HostState::Reporting) {
            let is_named =
                |it: &&Host| it.client.name == shown.id.name || shown.id.name.starts_with('(');
            let is_quiet = |it: &Host| {
                let is_heard = it.client.has_joined()
                    && it.cut_off_until.max(it.suspended_until) + SECOND < self.now;
                it.in_flight == 0 && (!it.is_alive || is_heard)
            };
            let is_dead = self.hosts.iter().any(|it| it.client.run == shown.id.run && !it.is_alive);
            let is_needed = is_dead || shown.state != HostState::Silent;
            if is_needed && self.hosts.iter().filter(is_named).all(is_quiet)
                || self.flaw == Some(Flaw::HastyDismissal)
            {
                ingest.dismiss(NAME, &shown.id.name).unwrap();
            }
        }
    }

    pub(super) fn has_alarm(&self) -> bool {
        self.has_alarmed || self.machine.checked_so_far().verdict == Verdict::Violation
    }
}
