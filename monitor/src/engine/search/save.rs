//! A search as an excerpt, and back.

use super::Search;
use super::config::Config;
use super::recover::Past;
use crate::history::{Excerpt, NEVER, Start};
use crate::model::{ExcerptOf, Model};

impl<M: Model> Search<M> {
    /// The shortest excerpt that it could go on from, and whether that has every possible start.
    pub(in crate::engine) fn save(&self) -> (ExcerptOf<M>, bool) {
        if !self.now.lossy {
            return (self.now.excerpt(&self.tape, NEVER), true);
        }
        // If it gets stuck, it has to be able to go back.
        (self.window(), self.past.as_ref().is_none_or(|past| !past.oldest().lossy))
    }

    /// The operations are in call order, and the starts say nothing of those after the first `called`.
    pub(in crate::engine) fn resume(
        model: &M,
        Excerpt { starts, operations, .. }: ExcerptOf<M>,
        called: usize,
        is_exact: bool,
    ) -> Self {
        let mut rows = foldhash::HashMap::default();
        let mut states = super::Possible::new();
        let mut row = |start: &Start<M::State>| {
            *rows.entry(start.state.clone()).or_insert_with(|| {
                states.push(start.state.clone());
                states.len() as u32 - 1
            })
        };
        let mut configs: Vec<_> =
            starts.iter().map(|it| Config { state: row(it), ..Config::default() }).collect();

        let mut search = Self::new(states);
        let now = &mut search.now;
        for (at, operation) in operations.iter().enumerate().take(called) {
            // Nothing has returned, so slots are taken in order.
            let (slot, position) = (now.flight.len(), now.pending_count());
            now.call(model, operation.clone(), true);
            for (config, Start { applied, optional, .. }) in configs.iter_mut().zip(&starts) {
                let is_applied = applied.contains(&at);
                if now.pending_count() > position {
                    config.used.insert_if(is_applied, position);
                } else if now.flight.len() > slot {
                    config.spent.insert_if(is_applied && !now.flight.reads.contains(slot), slot);
                    config.owed.insert_if(!is_applied && !optional.contains(&at), slot);
                }
            }
        }
        (now.configs, now.lossy) = (configs, !is_exact);
        search.past = Some(Past::beginning_at(now.clone()));
        operations.into_iter().for_each(|operation| search.push(operation));
        search
    }
}
