//! Algorithm 3 and Theorem 13 of "Auditing without Leaks Despite Curiosity": an object whose states
//! carry increasing versions becomes auditable if its updaters copy them to an auditable max register.

use std::cmp::Ordering;
use std::sync::Arc;

use super::padded::{Ranked, ranked};
use super::{Handles, MOST_PROCESSES, Padded, Roles, Write};
use crate::base::{AtomicSnapshot, AtomicWord, injected, opaque_debug};
use crate::{Error, Value};

/// One process's handle to a linearizable object whose states have versions.
pub trait Versioned {
    /// What an update is given.
    type Input;
    /// What a read shows.
    type Value: Value;

    /// Changes the object. If that changes its value, it must raise the version.
    fn update(&mut self, input: Self::Input) -> Result<(), Error>;

    /// The version and the value, as of one instant.
    fn read(&mut self) -> (u64, Self::Value);
}

type Auditable<V> = Padded<<V as Versioned>::Value, Updater<V>>;

/// Makes an object auditable, given one handle to it for each of at least one writer. Nobody else may
/// update it. If it is wait-free, so is the result.
pub fn versioned<V: Versioned>(
    mut handles: Vec<V>,
    readers: usize,
    auditors: usize,
) -> Result<Auditable<V>, Error> {
    let roles = Roles { readers, writers: handles.len(), auditors };
    require_a_writer(roles)?;
    let (version, value) = handles[0].read();
    let Handles { readers, writers, auditors } =
        ranked(value, version, |_, _| Ordering::Equal, roles)?;
    let writers =
        handles.into_iter().zip(writers).map(|(object, latest)| Updater { object, latest });
    Ok(Handles { readers, writers: writers.collect(), auditors })
}

fn require_a_writer(roles: Roles) -> Result<(), Error> {
    Error::unless_within("the number of writers", roles.writers, 1, MOST_PROCESSES)
}

/// A writer of a [`versioned`](fn@versioned) object.
///
/// A write that gives [`Error::Exhausted`] may have got into the object's last value all the same.
pub struct Updater<V: Versioned> {
    object: V,
    latest: Ranked<V::Value>,
}

impl<V: Versioned> Write for Updater<V> {
    type Input = V::Input;

    fn id(&self) -> usize {
        self.latest.id()
    }

    fn write(&mut self, input: V::Input) -> Result<(), Error> {
        self.object.update(input)?;
        let (version, value) = self.object.read();
        self.latest.write_max(value, version)
    }
}

/// An auditable snapshot with a component for each writer, all `initial` at first. A write sets the
/// writer's own component, and a read shows all of them at one instant. Both are wait-free.
pub fn snapshot<T: Value>(initial: T, roles: Roles) -> Result<Auditable<Component<T>>, Error> {
    versioned(components(initial, roles)?.collect(), roles.readers, roles.auditors)
}

fn components<T: Value>(
    initial: T,
    roles: Roles,
) -> Result<impl Iterator<Item = Component<T>>, Error> {
    require_a_writer(roles)?;
    let snapshot = Arc::new(AtomicSnapshot::new(vec![initial; roles.writers]));
    Ok((0..roles.writers).map(move |index| Component { snapshot: snapshot.clone(), index }))
}

/// The object behind a [`snapshot`].
pub struct Component<T> {
    snapshot: Arc<AtomicSnapshot<T>>,
    index: usize,
}

impl<T: Value> Versioned for Component<T> {
    type Input = T;
    type Value = Vec<T>;

    fn update(&mut self, value: T) -> Result<(), Error> {
        self.snapshot.update(self.index, |_| Ok(value))
    }

    fn read(&mut self) -> (u64, Vec<T>) {
        let scan = self.snapshot.scan();
        let counted =
            if injected!(OwnVersionOnly) { &scan[self.index..=self.index] } else { &scan };
        (
            counted.iter().map(|(updates, _)| updates).sum(),
            scan.iter().map(|(_, value)| value.clone()).collect(),
        )
    }
}

/// An auditable logical clock: a vector clock with an entry for each writer, all zero at first. A
/// write advances the writer's own entry by so many ticks, unless that would overflow it.
pub fn clock(roles: Roles) -> Result<Auditable<Clock>, Error> {
    versioned(components(0, roles)?.map(Clock).collect(), roles.readers, roles.auditors)
}

/// The object behind a [`clock`].
#[derive(Debug)]
pub struct Clock(Component<u64>);

impl Versioned for Clock {
    type Input = u64;
    type Value = Vec<u64>;

    fn update(&mut self, ticks: u64) -> Result<(), Error> {
        self.0.snapshot.update(self.0.index, |time| time.checked_add(ticks).ok_or(Error::Exhausted))
    }

    fn read(&mut self) -> (u64, Vec<u64>) {
        self.0.read()
    }
}

/// An auditable counter that starts at zero. A write adds an amount below 2<sup>32</sup>, and is
/// refused once the count has reached 2<sup>63</sup>.
pub fn counter(roles: Roles) -> Result<Auditable<Counter>, Error> {
    require_a_writer(roles)?;
    let count = Arc::new(AtomicWord::default());
    versioned(
        (0..roles.writers).map(|_| Counter(count.clone())).collect(),
        roles.readers,
        roles.auditors,
    )
}

/// The object behind a [`counter`]. Its count is its own version.
#[derive(Debug)]
pub struct Counter(Arc<AtomicWord>);

impl Versioned for Counter {
    type Input = u64;
    type Value = u64;

    fn update(&mut self, amount: u64) -> Result<(), Error> {
        let most = u32::MAX.into();
        if amount > most {
            return Err(Error::OutOfRange { what: "an amount", given: amount, least: 0, most });
        }
        // Even if every writer passes this test at once, the sum stays far from wrapping.
        if self.0.read() >= 1 << 63 {
            return Err(Error::Exhausted);
        }
        self.0.fetch_add(amount);
        Ok(())
    }

    fn read(&mut self) -> (u64, u64) {
        let count = self.0.read();
        (count, count)
    }
}

opaque_debug!(Updater<V: Versioned>, Component<T>);
