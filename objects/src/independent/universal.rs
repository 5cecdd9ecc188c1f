//! Algorithm 5, with the tests of lines 6R.1 and 18R.1 the right way round.
//!
//! An operation is announced, and then any process can take it through three stages:
//!
//! 1. `head` changes from the old state to the new one, with the response and whom it is for.
//! 2. The response replaces the announcement.
//! 3. The response is erased from `head`.
//!
//! A load-link is only lock-free. So between its attempts a process looks whether others have done its
//! work, and if so it escapes. Those are the paper's right-hand sides.

use std::marker::PhantomData;
use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::llsc::Variable;
use super::pack::{Pack, packed, split};
use super::{Group, MOST_PROCESSES, Observer};
use crate::Error;
use crate::base::injected;

/// A sequential object, of which `Self` is the state.
pub trait Sequential: Pack {
    /// An operation with its arguments.
    type Op: Pack;
    /// An operation's result.
    type Ret: Pack;

    /// The name of its model in witnesses.
    const NAME: &str;

    /// Applies `op`. Other processes may call this for it too, more than once, so it has to be a pure
    /// function that does not panic.
    fn apply(&mut self, op: &Self::Op) -> Self::Ret;

    /// Whether `op` leaves every state as it is. Such an operation is a single load.
    fn is_read_only(op: &Self::Op) -> bool;

    /// The state just after `op` has answered `result`, if that shows it whatever it was before. With this the monitor
    /// gets going again sooner after a gap. A state that is given in error can lead to a false alarm.
    fn shown_by(_op: &Self::Op, _result: &Self::Ret) -> Option<Self> {
        None
    }
}

/// Makes any sequential object concurrent, wait-free and state-quiescent history independent.
///
/// Two things have to fit in a [word](super::word_bits), each beside a bit for every process:
///
/// - the state, a result, one more bit, and the number `processes` in binary;
/// - two bits, and the wider of an operation and a result with one more bit.
///
/// ```
/// use linmon_objects::independent::{Counter, CounterOp, universal};
///
/// let mut group = universal(Counter(0), 2)?;
/// let before = group.observer.memory();
/// group.processes[0].apply(CounterOp::FetchAdd(5))?;
/// assert_eq!(group.processes[1].apply(CounterOp::FetchAdd(-5))?, Counter(5));
/// assert_eq!(group.observer.memory(), before);
/// # Ok::<(), linmon_objects::Error>(())
/// ```
pub fn universal<S: Sequential>(initial: S, processes: usize) -> Result<Group<Process<S>>, Error> {
    Error::unless_within("the number of processes", processes, 1, MOST_PROCESSES)?;
    let (owner_bits, response_bits) = (processes.ilog2() + 1, Option::<S::Ret>::BITS);
    let head_bits = S::BITS.saturating_add(owner_bits).saturating_add(response_bits);
    let slot = |_| Variable::new(processes, response_bits.max(S::Op::BITS).saturating_add(2), 0);
    let memory = Arc::new(UniversalMemory {
        head: Variable::new(processes, head_bits, packed(&initial)?)?.into(),
        announced: (0..processes).map(|id| Ok(slot(id)?.into())).collect::<Result<_, Error>>()?,
        state_bits: S::BITS,
        owner_bits,
    });
    let process = |id| Process { memory: memory.clone(), id, priority: id, object: PhantomData };
    let processes = (0..processes).map(process).collect();
    let words =
        move || [&memory.head].into_iter().chain(&memory.announced).map(|it| it.peek()).collect();
    Ok(Group { processes, observer: Observer::new(words) })
}

/// What `op` leads to and answers, unless one of those is too wide to be stored.
pub(crate) fn attempt<S: Sequential>(mut state: S, op: &S::Op) -> Option<(S, S::Ret)> {
    let result = state.apply(op);
    (S::is_read_only(op) || packed(&state).and(packed(&result)).is_ok()).then_some((state, result))
}

#[derive(Debug)]
struct UniversalMemory {
    head: CachePadded<Variable>,
    announced: Box<[CachePadded<Variable>]>,
    state_bits: u32,
    owner_bits: u32,
}

/// The value of `head`.
struct HeadValue {
    state: u128,
    /// The response to the latest operation and its process, until stage 3.
    undelivered: Option<(u128, usize)>,
}

/// The value of `announce[i]`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Announcement {
    Empty,
    Request(u128),
    Response(u128),
}

impl Announcement {
    fn pack(self) -> u128 {
        match self {
            Self::Empty => 0,
            Self::Request(op) => op << 2 | 1,
            Self::Response(response) => response << 2 | 2,
        }
    }

    fn unpack(bits: u128) -> Self {
        match split(bits, 2) {
            (0, _) => Self::Empty,
            (1, op) => Self::Request(op),
            (_, response) => Self::Response(response),
        }
    }
}

impl UniversalMemory {
    fn pack(&self, HeadValue { state, undelivered }: HeadValue) -> u128 {
        let rest = undelivered.map(|(response, id)| response << self.owner_bits | (id as u128 + 1));
        rest.unwrap_or(0) << self.state_bits | state
    }

    fn unpack(&self, bits: u128) -> HeadValue {
        let (state, rest) = split(bits, self.state_bits);
        let (owner, response) = split(rest, self.owner_bits);
        HeadValue { state, undelivered: owner.checked_sub(1).map(|id| (response, id as usize)) }
    }

    fn slot(&self, id: usize) -> Announcement {
        Announcement::unpack(self.announced[id].load())
    }
}

/// A process of a [`universal`](fn@universal) object.
#[derive(Debug)]
pub struct Process<S> {
    memory: Arc<UniversalMemory>,
    id: usize,
    /// Whom it helps next. This depends on the history, and so is not in shared memory.
    priority: usize,
    object: PhantomData<fn(S) -> S>,
}

impl<S: Sequential> Process<S> {
    /// Applies `op`. If `op`, its result or the state that it leads to is wider than its
    /// [`BITS`](Pack::BITS), that is an error, and it has no effect.
    pub fn apply(&mut self, op: S::Op) -> Result<S::Ret, Error> {
        self.apply_with_state(&op).map(|(result, _)| result)
    }

    /// As [`apply`](Self::apply), and gives the packed state just after `op`, unless a helper applied it.
    pub(crate) fn apply_with_state(&mut self, op: &S::Op) -> Result<(S::Ret, Option<u128>), Error> {
        let request = packed(op)?;
        if S::is_read_only(op) {
            let mut state = self.state();
            return Ok((state.apply(op), Some(state.pack())));
        }
        self.memory.announced[self.id].store(Announcement::Request(request).pack());
        let mut after = None;
        while self.response().is_none() && self.help(&mut after).is_some() {}
        let response = self.response().expect("only this process erases its response");
        self.erase_traces();
        Option::unpack(response).map(|result| (result, after)).ok_or(Error::Overflow)
    }

    pub(crate) fn state(&self) -> S {
        S::unpack(self.memory.unpack(self.memory.head.load()).state)
    }

    fn response(&self) -> Option<u128> {
        if let Announcement::Response(response) = self.memory.slot(self.id) {
            Some(response)
        } else {
            None
        }
    }

    /// LL, or `None` once this process has its response.
    fn link(&self, variable: &Variable) -> Option<u128> {
        variable.link_unless(self.id, || !injected!(NoEscape) && self.response().is_some())
    }

    /// Lines 6 to 23: moves some operation on by a stage or two. `None` is an escape.
    fn help(&mut self, after: &mut Option<u128>) -> Option<()> {
        let HeadValue { state, undelivered } = self.memory.unpack(self.link(&self.memory.head)?);
        match undelivered {
            None => self.take_effect(state, after),
            Some((response, owner)) => self.deliver(state, response, owner)?,
        }
        Some(())
    }

    /// Stage 1, for the process whose turn it is, or else for this one. If it is for this one, `after` gets the new state.
    fn take_effect(&mut self, state: u128, after: &mut Option<u128>) {
        let request = |id| match self.memory.slot(id) {
            Announcement::Request(op) => Some((id, S::Op::unpack(op))),
            _ => None,
        };
        let Some((owner, op)) = request(self.priority).or_else(|| request(self.id)) else { return };
        let (next, result) = attempt(S::unpack(state), &op).unzip();
        let state = next.map_or(state, |next| next.pack());
        let head = self.memory.pack(HeadValue { state, undelivered: Some((result.pack(), owner)) });
        if self.memory.head.store_conditional(self.id, head) {
            self.priority = (self.priority + 1) % self.memory.announced.len();
            if owner == self.id {
                *after = Some(state);
            }
        }
    }

    /// Stages 2 and 3.
    fn deliver(&self, state: u128, response: u128, owner: usize) -> Option<()> {
        let (head, announced) = (&self.memory.head, &self.memory.announced[owner]);
        let slot = self.link(announced).map(Announcement::unpack);
        if slot.is_some() && (injected!(NoValidation) || head.validate(self.id)) {
            if matches!(slot, Some(Announcement::Request(_))) {
                announced.store_conditional(self.id, Announcement::Response(response).pack());
            }
            head.store_conditional(self.id, state);
        }
        // In a slot that is in use, its owner's next store will undo the link.
        if slot.is_none_or(|slot| slot == Announcement::Empty) {
            announced.release(self.id);
        }
        slot.map(drop)
    }

    /// Lines 25 to 28.
    fn erase_traces(&self) {
        let UniversalMemory { head, announced, .. } = &*self.memory;
        let is_ours =
            |bits| self.memory.unpack(bits).undelivered.is_some_and(|(_, id)| id == self.id);
        let is_erased = || !injected!(NoEscape) && !is_ours(head.load());
        match head.link_unless(self.id, is_erased).filter(|&bits| is_ours(bits)) {
            Some(bits) => _ = head.store_conditional(self.id, self.memory.unpack(bits).state),
            None => head.release(self.id),
        }
        announced[self.id].store(Announcement::Empty.pack());
    }
}
