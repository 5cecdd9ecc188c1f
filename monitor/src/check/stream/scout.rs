//! Checking ahead of an open operation, so that a stalled thread hides no violation.
//!
//! A scout takes the held events on copies of their keys, with the open operations as pending. That only
//! widens the history, so a violation that it finds is real.

use foldhash::HashSet;

use super::held::Held;
use crate::check::keys::KeyTable;
use crate::erased::{AnyValue, Opaque};
use crate::model::{Data, Model};

pub(super) struct Scout<K, M: Model> {
    pub(super) keys: KeyTable<K, M>,
    adopted: HashSet<Opaque>,
    /// How many of the held events it has taken.
    pub(super) taken: usize,
    /// Whether it has given up on a key.
    pub(super) is_stuck: bool,
}

impl<K: Data, M: Model> Scout<K, M> {
    pub(super) fn ahead_of(parent: &KeyTable<K, M>) -> Box<Self> {
        let mut scout =
            Self { keys: parent.fork(), adopted: HashSet::default(), taken: 0, is_stuck: false };
        for key in parent.unsettled_keys() {
            scout.adopt(key.get(), parent);
        }
        Box::new(scout)
    }

    fn adopt(&mut self, key: &K, parent: &KeyTable<K, M>) {
        if !self.adopted.contains(key as &AnyValue) {
            self.adopted.insert(Opaque::of(key));
            self.keys.adopt(key, parent);
        }
    }

    pub(super) fn take(&mut self, held: &Held<K, M>, parent: &KeyTable<K, M>) {
        self.taken += 1;
        let copy = match held {
            Held::Operation(key, operation, phase) => {
                self.adopt(key, parent);
                Held::Operation(key.clone(), operation.clone(), *phase)
            }
            &Held::Gap(time) => Held::Gap(time),
            &Held::Resume(time) => Held::Resume(time),
        };
        copy.pass_to(&mut self.keys);
    }
}
