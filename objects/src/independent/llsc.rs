//! Algorithm 6: load-link and store-conditional with a release, from compare-and-swap.

use std::marker::PhantomData;
use std::sync::Arc;

use super::pack::{Pack, packed};
use super::{Group, MOST_PROCESSES, Observer};
use crate::Error;
use crate::base::{Wide, injected};

/// One word: a value, and below it the *context*, a bit for each process that is linked.
#[derive(Debug)]
pub(super) struct Variable {
    word: Wide,
    processes: u32,
}

impl Variable {
    pub(super) fn new(processes: usize, bits: u32, value: u128) -> Result<Self, Error> {
        Error::unless_within("the number of processes", processes, 1, MOST_PROCESSES)?;
        let processes = processes as u32;
        Ok(Self { word: Wide::new(bits.saturating_add(processes), value << processes)?, processes })
    }

    pub(super) fn peek(&self) -> u128 {
        self.word.peek()
    }

    pub(super) fn load(&self) -> u128 {
        self.word.read() >> self.processes
    }

    pub(super) fn store(&self, value: u128) {
        self.word.write(value << self.processes);
    }

    /// LL, which asks `give_up` after each attempt that fails.
    pub(super) fn link_unless(&self, id: usize, give_up: impl Fn() -> bool) -> Option<u128> {
        loop {
            let word = self.word.read();
            if self.word.compare_and_swap(word, word | 1 << id) {
                return Some(word >> self.processes);
            }
            if give_up() {
                return None;
            }
        }
    }

    pub(super) fn validate(&self, id: usize) -> bool {
        self.word.read() >> id & 1 == 1
    }

    /// Changes the word if `id` is linked, and says whether it was.
    fn update_if_linked(&self, id: usize, change: impl Fn(u128) -> u128) -> bool {
        loop {
            let word = self.word.read();
            if word >> id & 1 == 0 {
                return false;
            }
            let changed = self.word.compare_and_swap(word, change(word));
            if changed || injected!(SingleAttempt) {
                return changed;
            }
        }
    }

    pub(super) fn store_conditional(&self, id: usize, value: u128) -> bool {
        self.update_if_linked(id, |_| value << self.processes)
    }

    pub(super) fn release(&self, id: usize) {
        if !injected!(NoRelease) {
            self.update_if_linked(id, |word| word & !(1 << id));
        }
    }
}

/// A variable whose state is a value and the set of processes that are linked to it. It is perfectly
/// history independent. `T::BITS + processes` has to fit in a [word](super::word_bits).
///
/// A load, a store and a validation are one step each. The other operations are lock-free.
pub fn releasable_llsc<T: Pack>(initial: T, processes: usize) -> Result<Group<LlSc<T>>, Error> {
    let variable = Arc::new(Variable::new(processes, T::BITS, packed(&initial)?)?);
    let process = |id| LlSc { variable: variable.clone(), id, values: PhantomData };
    let processes = (0..processes).map(process).collect();
    Ok(Group { processes, observer: Observer::new(move || vec![variable.peek()]) })
}

/// A process of a [`releasable_llsc`].
#[derive(Debug)]
pub struct LlSc<T> {
    variable: Arc<Variable>,
    id: usize,
    values: PhantomData<fn(T) -> T>,
}

impl<T: Pack> LlSc<T> {
    /// This process's position among the handles.
    pub fn id(&self) -> usize {
        self.id
    }

    /// Links this process, and gives the value.
    pub fn load_link(&mut self) -> T {
        T::unpack(self.variable.link_unless(self.id, || false).expect("it never gives up"))
    }

    /// Whether this process is linked.
    pub fn validate(&mut self) -> bool {
        self.variable.validate(self.id)
    }

    /// If this process is linked, does a [`store`](Self::store). It says whether it did.
    pub fn store_conditional(&mut self, value: T) -> Result<bool, Error> {
        Ok(self.variable.store_conditional(self.id, packed(&value)?))
    }

    /// Unlinks this process, so that no trace of its load-link stays.
    pub fn release(&mut self) {
        self.variable.release(self.id);
    }

    /// The value.
    pub fn load(&mut self) -> T {
        T::unpack(self.variable.load())
    }

    /// Writes `value`, and unlinks every process.
    pub fn store(&mut self, value: T) -> Result<(), Error> {
        packed(&value).map(|value| self.variable.store(value))
    }
}
