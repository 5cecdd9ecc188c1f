//! Lanes that run ahead of others, on copies of their keys.

use super::rest::weigh;
use super::trail::Trail;
use super::{Lane, Lanes, Status};
use crate::check::Setup;
use crate::model::{Data, Model};

impl<K: Data, M: Model> Lanes<K, M> {
    /// Lanes that can run ahead of these, taking each key over with [`adopt`](Self::adopt).
    pub(in crate::check) fn fork(&self) -> Self {
        // Pending operations can make a history far harder, and these lanes wait while it runs.
        let budget = self.setup.budget.time(self.setup.budget.time / 10);
        Self {
            absent: self.absent,
            epoch: self.epoch,
            has_unknown: self.has_unknown,
            trail: self.trail.as_ref().map(Trail::fork),
            has_swept: self.has_swept,
            ..Self::new(Setup { budget, ..self.setup.clone() })
        }
    }

    /// Copies `key` from the lanes that these were forked from. It must come before any operation on it.
    pub(in crate::check) fn adopt(&mut self, key: &K, parent: &Self) {
        // If these have lost their states since, what the parent knows of one is out of date.
        let is_current = self.epoch == parent.epoch;
        if let (Some(trail), Some(theirs)) = (&mut self.trail, &parent.trail) {
            trail.adopt(key, theirs, is_current);
        }
        let status = match parent.keys.get(key) {
            Some(&Status::Stopped(how)) => Status::Stopped(how),
            None => return,
            Some(_) if !is_current => return,
            Some(Status::Unknown) => Status::Unknown,
            Some(Status::Resting(states)) => {
                self.resting_bytes += weigh(&*self.setup.model, key, states);
                Status::Resting(states.clone())
            }
            Some(&Status::Active(at)) => {
                let lane @ Lane { key, engine, sieve, .. } = &parent.lanes[at];
                self.bytes += lane.bytes;
                self.lanes.push(Lane {
                    key: key.clone(),
                    engine: engine.clone(),
                    sieve: sieve.clone(),
                    ..*lane
                });
                Status::Active(self.lanes.len() - 1)
            }
        };
        self.keys.insert(key.clone(), status);
    }

    /// The keys that have operations left to judge.
    pub(in crate::check) fn unsettled_keys(&self) -> impl Iterator<Item = &K> {
        self.lanes.iter().filter(|lane| lane.is_unsettled()).filter_map(|lane| lane.key.as_ref())
    }
}
