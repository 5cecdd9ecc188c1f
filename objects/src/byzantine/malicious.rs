use std::collections::VecDeque;
use std::sync::Arc;

use fastrand::Rng;

use super::threads::finish;
use super::wires::{Content, Inlet, Outlet, Ports, Reads, Tuple, Writes};
use crate::Value;
use crate::base::opaque_debug;

/// How many earlier contents of each register it remembers.
const MEMORY: usize = 8;

/// A process that has turned malicious, for tests. It writes only to the registers that it owns.
///
/// A reader begins each misdeed with an honest read, so that it has something true to start from. It
/// then goes for about half of its registers, so that different processes are told different things.
pub struct Malicious<T> {
    honest: Option<Box<dyn Reads<T>>>,
    owned: Vec<Owned<T>>,
    inlets: Vec<Inlet<T>>,
    rng: Rng,
}

struct Owned<T> {
    outlet: Outlet<T>,
    initial: Arc<Content<T>>,
    /// What it held after the latest honest reads, the last one first.
    past: VecDeque<Arc<Content<T>>>,
}

impl<T: Value> Malicious<T> {
    pub(super) fn new(honest: Option<Box<dyn Reads<T>>>, ports: Ports<T>, seed: u64) -> Self {
        let owned = |(outlet, initial)| Owned { outlet, initial, past: VecDeque::new() };
        let owned = ports.outlets.into_iter().map(owned).collect();
        Self { honest, owned, inlets: ports.inlets, rng: Rng::with_seed(seed) }
    }

    /// Claims to have seen later writes than it has.
    pub fn lie(&mut self) {
        self.rewrite(|owned, rng| falsify(&owned.past[0], None, rng));
    }

    /// Says again what it said earlier, or passes on a signed value that it has been shown.
    pub fn replay(&mut self) {
        let shown = self.rng.choice(&self.inlets).map(Inlet::get);
        let signed = shown.filter(|content| matches!(**content, Content::Signed(..)));
        self.rewrite(|owned, rng| {
            let said = &owned.past[rng.usize(..owned.past.len())];
            signed.as_ref().filter(|_| rng.bool()).unwrap_or(said).clone()
        });
    }

    /// Takes back everything that it has said.
    pub fn withdraw(&mut self) {
        self.rewrite(|owned, _| owned.initial.clone());
    }

    /// Claims that the writer has written `value`, under a signature that was made for another.
    pub fn forge(&mut self, value: T) {
        self.rewrite(|owned, rng| falsify(&owned.past[0], Some(&value), rng));
    }

    fn rewrite(&mut self, content: impl Fn(&Owned<T>, &mut Rng) -> Arc<Content<T>>) {
        if let Some(honest) = &mut self.honest {
            finish(honest.read(), || false);
        }
        for owned in &mut self.owned {
            owned.past.push_front(owned.outlet.0.read());
            owned.past.truncate(MEMORY);
            if self.rng.bool() {
                owned.outlet.write(content(owned, &mut self.rng));
            }
        }
    }
}

/// `content` with the numbers raised and the phases mixed up at every level, and `forged` at the core.
fn falsify<T: Value>(content: &Content<T>, forged: Option<&T>, rng: &mut Rng) -> Arc<Content<T>> {
    let commits = rng.bool();
    let mut raise = |tuple: &Tuple<T>| Tuple {
        number: tuple.number.saturating_add([0, 1, 1, 2, u64::MAX][rng.usize(..5)]),
        content: falsify(&tuple.content, forged, rng),
    };
    Arc::new(match content {
        Content::Value(value) => Content::Value(forged.unwrap_or(value).clone()),
        Content::Tuple(tuple) => Content::Tuple(raise(tuple)),
        Content::Signed(tuple, signature) => Content::Signed(raise(tuple), *signature),
        Content::Commit(next) | Content::Prepare { next, .. } if commits => {
            Content::Commit(raise(next))
        }
        Content::Commit(last) | Content::Prepare { last, .. } => {
            Content::Prepare { last: last.clone(), next: raise(last) }
        }
    })
}

opaque_debug!(Malicious<T>);
