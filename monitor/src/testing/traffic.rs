//! Crowded histories of a queue, a stack or a deque, sound or with a planted fault. The benchmarks use this file too.

use fastrand::Rng;
use linmon_monitor::models::*;
use linmon_monitor::{Budget, Model, Operation, Outcome, check};

use super::workload::Clients;

/// Adds and removals are equally likely. Items are new unless a workload says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Load {
    Queue,
    Stack,
    /// A queue of items out of 100.
    Repeats,
    /// A queue whose length one call in twenty reads.
    WithLength,
    /// A queue with room for 64.
    Bounded,
    /// Adds at the back, and removals at either end.
    Deque,
    /// A queue with repeats, lengths and room for 64.
    Channel,
    /// A stack with repeats and lengths.
    StackWithAll,
}

impl Load {
    pub(crate) const ALL: [Self; 8] = [
        Self::Queue,
        Self::Stack,
        Self::Repeats,
        Self::WithLength,
        Self::Bounded,
        Self::Deque,
        Self::Channel,
        Self::StackWithAll,
    ];

    fn has_repeats(self) -> bool {
        matches!(self, Self::Repeats | Self::Channel | Self::StackWithAll)
    }
}

/// What goes wrong nine tenths of the way in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mishap {
    None,
    /// An item is delivered twice, or with repeats one that was never added.
    Plain,
    // A timeout could excuse any of the rest.
    Lost,
    Swapped,
    WrongLength,
    FalseFull,
    FalseEmpty,
}

impl Mishap {
    pub(crate) const ALL: [Self; 7] = [
        Self::None,
        Self::Plain,
        Self::Lost,
        Self::Swapped,
        Self::WrongLength,
        Self::FalseFull,
        Self::FalseEmpty,
    ];
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Traffic {
    pub(crate) load: Load,
    pub(crate) clients: Clients,
    pub(crate) mishap: Mishap,
}

const ROOM: usize = 64;

type Check = Box<dyn FnOnce(Budget) -> Outcome>;
type History<O> = Vec<Operation<O, Reply<u64>>>;

impl Traffic {
    /// A check of the history that `seed` gives, to be run later. `None` if the mishap cannot be planted in it.
    pub(crate) fn prepare(self, seed: u64) -> Option<Check> {
        let (rng, dequeues) = (&mut Rng::with_seed(seed), &[QueueOp::Dequeue]);
        match self.load {
            Load::Queue | Load::Repeats | Load::WithLength => {
                self.on(Queue::new(), QueueOp::Enqueue, dequeues, QueueOp::Len, rng)
            }
            Load::Bounded | Load::Channel => {
                self.on(BoundedQueue::new(ROOM), QueueOp::Enqueue, dequeues, QueueOp::Len, rng)
            }
            Load::Stack | Load::StackWithAll => {
                self.on(Stack::new(), StackOp::Push, &[StackOp::Pop], StackOp::Len, rng)
            }
            Load::Deque => self.on(
                Deque::new(),
                DequeOp::PushBack,
                &[DequeOp::PopFront, DequeOp::PopBack],
                DequeOp::Len,
                rng,
            ),
        }
    }

    fn on<M: Model<Ret = Reply<u64>>>(
        self,
        model: M,
        add: fn(u64) -> M::Op,
        removals: &[M::Op],
        len: M::Op,
        rng: &mut Rng,
    ) -> Option<Check> {
        let reads_length =
            matches!(self.load, Load::WithLength | Load::Channel | Load::StackWithAll);
        let mut fresh = 100..;
        let mut history = self.clients.history(&model, rng, |rng, _| match rng.u8(..40) {
            0 | 1 if reads_length => len.clone(),
            roll if roll % 2 == 0 => removals[rng.usize(..removals.len())].clone(),
            _ if self.load.has_repeats() => add(rng.u64(..100)),
            _ => add(fresh.next().unwrap_or_default()),
        });
        if self.mishap != Mishap::None {
            self.plant(&mut history, &removals[0], add(0))?;
        }
        Some(Box::new(move |budget| check(model, history, budget)))
    }

    fn plant<O: Clone + PartialEq>(
        self,
        history: &mut History<O>,
        removal: &O,
        add: O,
    ) -> Option<()> {
        (self.mishap == Mishap::Plain || !self.clients.has_timeouts).then_some(())?;
        // The lengths if every operation took effect at its call, which is off by one for each client at most.
        let lengths = history.iter().scan(0_isize, |length, it| {
            *length += isize::from(it.result() == Some(&Reply::Done))
                - isize::from(matches!(it.result(), Some(Reply::Value(_))));
            Some(*length)
        });
        let (lengths, slack) = (Vec::from_iter(lengths), 2 * self.clients.clients as isize);
        let is_brief = |at: usize| {
            let overlapped = history.get(at + self.clients.clients).map_or(0, Operation::call_time);
            history[at].return_time().is_some_and(|end| end < overlapped)
        };
        let mut late = (history.len() * 9 / 10..history.len()).filter(|&at| is_brief(at));
        let item =
            |at: usize| history[at].result()?.value().filter(|_| history[at].op() == removal);
        let (at, op, reply) = match self.mishap {
            Mishap::None => return Some(()),
            Mishap::Plain => {
                let twice = (0..history.len() * 4 / 5).rev().find_map(item)?;
                let reply = Reply::Value(if self.load.has_repeats() { 100 } else { twice });
                (late.find(|&at| item(at).is_some())?, removal.clone(), reply)
            }
            Mishap::Lost => {
                let at = late.find(|&at| item(at).is_some() && lengths[at] > slack)?;
                // The bottom of a stack is never missed.
                (lengths[at..].iter().any(|&it| it < lengths[at] - slack)
                    || !matches!(self.load, Load::Stack))
                .then_some(())?;
                history.remove(at);
                return Some(());
            }
            Mishap::Swapped => {
                let first = late.find(|&at| item(at).is_some() && lengths[at] > slack)?;
                let second = late.find(|&at| {
                    at > first + 4 * slack as usize
                        && item(at).is_some_and(|it| Some(it) != item(first))
                })?;
                let (early, later) = (item(first)?, item(second)?);
                replace(history, first, removal.clone(), Reply::Value(later));
                (second, removal.clone(), Reply::Value(early))
            }
            Mishap::WrongLength => {
                let at = late.find(|&at| matches!(history[at].result(), Some(Reply::Len(_))))?;
                (at, history[at].op().clone(), Reply::Len((lengths[at] + slack + 1) as usize))
            }
            Mishap::FalseFull => {
                matches!(self.load, Load::Bounded | Load::Channel).then_some(())?;
                let at = late.find(|&at| lengths[at] + slack < ROOM as isize)?;
                history.insert(at, history[at].clone());
                (at, add, Reply::Full)
            }
            Mishap::FalseEmpty => {
                let at = late.find(|&at| lengths[at] > slack)?;
                history.insert(at, history[at].clone());
                (at, removal.clone(), Reply::Empty)
            }
        };
        replace(history, at, op, reply);
        Some(())
    }
}

fn replace<O>(history: &mut History<O>, at: usize, op: O, reply: Reply<u64>) {
    let (old, end) = (&history[at], history[at].return_time().unwrap_or_default());
    history[at] = Operation::completed(old.process(), op, reply, old.call_time(), end);
}
