//! Merging the timelines of the hosts into one sequence of calls and returns.
//!
//! A sequence claims only that each return came before the calls that follow it. So a call may be passed on at any
//! time, and a return once it is certain to precede every call that has not been: by the host's own times for calls
//! of the same host, and by the bounds on both clocks for any other. To keep intervals narrow, returns go as early
//! and calls as late as that allows.

use super::clock::{HostTime, SharedTime};
use super::host::Host;
use crate::history::Hint;
use crate::service::posted::ParsedRequest;

/// What the merge needs to know of one host at each step.
struct Head {
    horizon: SharedTime,
    /// No call that has yet to be passed on began before this time.
    calls_from: SharedTime,
    /// Whether the call at `calls_from` is there, and not merely possible.
    has_call: bool,
    /// The latest that the next return can have been, if it precedes the host's own calls.
    return_by: Option<SharedTime>,
}

impl Head {
    fn of(host: &Host, horizon: SharedTime) -> Self {
        let through = if host.is_over() { HostTime::MAX } else { host.through };
        let (time, earliest) = host.timeline.next_call().unwrap_or((through, SharedTime::MAX));
        let next_return = host.timeline.next_return().filter(|&it| it < time.min(through));
        Self {
            horizon,
            calls_from: earliest.min(horizon),
            has_call: earliest < horizon,
            return_by: next_return.map(|time| host.clock.latest(time)),
        }
    }
}

/// One round of merging.
pub(super) struct Merge<'a> {
    pub(super) hosts: &'a mut [Host],
    /// Hosts that nobody has heard of may have calls from this time on.
    pub(super) limit: SharedTime,
    /// A time by which every missing operation was over. The gap ends there, as if it returned.
    pub(super) gap_end: &'a mut Option<SharedTime>,
    /// The latest that any return which has been passed on can have been.
    pub(super) frontier: &'a mut SharedTime,
    /// Whether operations get their likely times as hints of the order.
    pub(super) gives_hints: bool,
}

impl Merge<'_> {
    /// Passes on all that can be, and says whether the gap has ended.
    pub(super) fn run(self, out: &mut ParsedRequest) -> bool {
        let Self { hosts, limit, gap_end, frontier, gives_hints } = self;
        let mut heads: Vec<_> = hosts.iter().map(|host| Head::of(host, host.horizon())).collect();
        let mut has_resumed = false;
        loop {
            let (first, [least, second]) = two_least(&heads, limit);
            for (at, (host, head)) in hosts.iter_mut().zip(&mut heads).enumerate() {
                let others = if Some(at) == first { second } else { least };
                while let Some(latest) = head.return_by.filter(|&latest| latest < others) {
                    *frontier = latest.max(*frontier);
                    let hint = if gives_hints { likely_time(host, latest) } else { Hint::NONE };
                    host.timeline.pass_return(hint, out);
                    *head = Head::of(host, head.horizon);
                }
            }
            if let Some(end) = gap_end.take_if(|end| *end < least) {
                *frontier = end.max(*frontier);
                out.end_gap();
                has_resumed = true;
            }
            let Some(at) = first.filter(|&at| heads[at].has_call) else { return has_resumed };
            hosts[at].timeline.pass_call(out);
            heads[at] = Head::of(&hosts[at], heads[at].horizon);
        }
    }
}

/// The host whose calls may begin first, unless `limit` is earlier, and the two earliest of all those times.
fn two_least(heads: &[Head], limit: SharedTime) -> (Option<usize>, [SharedTime; 2]) {
    let (mut first, mut times) = (None, [limit, limit]);
    for (at, &Head { calls_from, .. }) in heads.iter().enumerate() {
        if calls_from < times[0] {
            (first, times) = (Some(at), [calls_from, times[0]]);
        } else if calls_from < times[1] {
            times[1] = calls_from;
        }
    }
    (first, times)
}

/// The middle of the bounds on the host's next return, of which `latest` is one.
fn likely_time(host: &Host, latest: SharedTime) -> Hint {
    let uncertainty = host.timeline.next_return().and_then(|time| host.clock.uncertainty(time));
    Hint::at(latest.saturating_sub(uncertainty.unwrap_or(0) / 2).max(0) as u64)
}
