//! Lanes as plain data. It says what is known of each key, and nothing of how an engine keeps that.

use serde::{Deserialize, Serialize};

use super::trail::{SavedTrail, Trail};
use super::{Absent, Lane, Lanes, Status, Stopped};
use crate::check::Tally;
use crate::engine::Engine;
use crate::history::{Excerpt, Flat, NEVER, Operation, Start};
use crate::model::{Data, Model};

#[derive(Serialize, Deserialize)]
pub(in crate::check) struct SavedLanes<K, S, O, R> {
    keys: Vec<(K, Standing<S, O, R>)>,
    absent: Absent,
    has_swept: bool,
    has_unknown: bool,
    has_said_lost: bool,
    haunted: Vec<K>,
    trail: Option<SavedTrail<K, O, R>>,
    tally: Tally,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Standing<S, O, R> {
    Active {
        starts: Vec<Start<S>>,
        /// Whether those are all that are possible.
        is_exact: bool,
        operations: Vec<Flat<O, R>>,
        /// How many of those the tally has yet to count.
        unjudged: u64,
    },
    Resting(Vec<S>),
    Unknown,
    Stopped(Stopped),
}

impl<K, S, O, R> SavedLanes<K, S, O, R> {
    /// Whether each key has a state, and its starts name only operations that are there.
    pub(in crate::check) fn is_consistent(&self) -> bool {
        self.keys.iter().all(|(_, standing)| match standing {
            Standing::Active { starts, operations, .. } => {
                let mut named = starts.iter().flat_map(|it| it.applied.iter().chain(&it.optional));
                !starts.is_empty() && named.all(|&at| at < operations.len())
            }
            Standing::Resting(states) => !states.is_empty(),
            Standing::Unknown | Standing::Stopped(_) => true,
        })
    }

    pub(in crate::check) fn pending(&self) -> u64 {
        self.tally.pending
    }
}

impl<K: Data, M: Model> Lanes<K, M> {
    pub(in crate::check) fn save(&mut self) -> SavedLanes<K, M::State, M::Op, M::Ret> {
        self.dispatch(0, true);
        let mut tally = self.tally;
        let mut standing = |status: &Status<M::State>| match status {
            // Its contents are not known yet, so it loses little by starting over.
            &Status::Active(at) if self.lanes[at].sieve.is_some() => {
                tally.unchecked += self.lanes[at].unjudged();
                Standing::Unknown
            }
            &Status::Active(at) => {
                let (Excerpt { starts, operations, .. }, is_exact) =
                    self.lanes[at].engine.save(&self.setup.model);
                let operations = operations.iter().map(Operation::flatten).collect();
                Standing::Active {
                    starts,
                    is_exact,
                    operations,
                    unjudged: self.lanes[at].unjudged(),
                }
            }
            Status::Resting(states) => Standing::Resting(states.to_vec()),
            Status::Unknown => Standing::Unknown,
            &Status::Stopped(how) => Standing::Stopped(how),
        };
        SavedLanes {
            keys: self.keys.iter().map(|(key, status)| (key.clone(), standing(status))).collect(),
            absent: self.absent,
            has_swept: self.has_swept,
            has_unknown: self.has_unknown,
            has_said_lost: self.has_said_lost,
            haunted: self.haunted.clone(),
            trail: self.trail.as_ref().map(Trail::save),
            tally,
        }
    }

    /// Fills lanes that are new.
    pub(in crate::check) fn restore(&mut self, saved: SavedLanes<K, M::State, M::Op, M::Ret>) {
        (self.absent, self.haunted, self.tally) = (saved.absent, saved.haunted, saved.tally);
        (self.has_unknown, self.has_said_lost) = (saved.has_unknown, saved.has_said_lost);
        (self.has_swept, self.trail) = (saved.has_swept, saved.trail.map(Trail::restore));
        for (key, standing) in saved.keys {
            let status = match standing {
                Standing::Active { starts, is_exact, operations, unjudged } => {
                    let pushed = operations.len() as u64;
                    let operations = operations.into_iter().map(Operation::unflatten).collect();
                    let excerpt = Excerpt { starts, checkpoint: true, operations, until: NEVER };
                    self.lanes.push(Lane {
                        key: Some(key.clone()),
                        engine: Engine::resume(&self.setup.model, &excerpt, is_exact),
                        pushed,
                        carried: pushed.saturating_sub(unjudged),
                        resumed: true,
                        ..Lane::free()
                    });
                    Status::Active(self.lanes.len() - 1)
                }
                Standing::Resting(states) => {
                    self.rest(key, states.into());
                    continue;
                }
                Standing::Unknown => Status::Unknown,
                Standing::Stopped(how) => Status::Stopped(how),
            };
            self.keys.insert(key, status);
        }
    }
}
