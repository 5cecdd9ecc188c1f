//! Which updates a result can depend on.
//!
//! Take the graph of the states that the operations of an excerpt can reach, in any order and any number of
//! times. A state *matters* if a kept operation can take effect there, unless that operation leads to one and the
//! same state from everywhere, as a register's write does. An update is kept if it can lead into a state that matters.
//!
//! Removing the others is a relaxation. In a legal order, a kept operation either ignores the state or finds one
//! that matters. No removed update leads into such a state, so the state is still the one that the previous kept
//! operation left.
//!
//! Appends would make the graph endless. A state from which [no kept result can come](crate::Model::can_precede) is
//! left only by an overwrite, so appends are not followed into such states.

use foldhash::HashMap;

use crate::budget::{Meter, Reason};
use crate::erased::{AnyModel, AnyOperation, Excerpt, Opaque};
use crate::model::Effect;

pub(super) struct Dependencies<'a> {
    model: &'a AnyModel,
    operations: &'a [AnyOperation],
    states: Vec<Opaque>,
    numbers: HashMap<Opaque, usize>,
    /// For each state, the updates that can lead into it.
    producers: Vec<Vec<usize>>,
    /// For each update, the states that matter if it is kept. Reads are tried only when they are wanted.
    sources: Vec<Option<Vec<usize>>>,
}

/// The work of one step of an erased model.
const STEP: usize = 16;

impl<'a> Dependencies<'a> {
    /// The graph of `excerpt`, unless it has many more states than operations. If there are appends, no reads but
    /// `reads` may be wanted later.
    pub(super) fn of(
        model: &'a AnyModel,
        excerpt: &'a Excerpt,
        reads: &[usize],
        meter: &mut Meter,
    ) -> Result<Option<Self>, Reason> {
        let operations = &excerpt.operations[..];
        let effects: Vec<_> = operations.iter().map(|it| model.effect(it)).collect();
        let (states, numbers, producers) = Default::default();
        let mut graph = Self {
            model,
            operations,
            states,
            numbers,
            producers,
            sources: vec![None; operations.len()],
        };
        graph.number(model.initial());
        excerpt
            .starts
            .iter()
            .flat_map(|start| &start.state)
            .for_each(|it| _ = graph.number(it.clone()));

        // Each with its edges, as pairs of states.
        let mut updates: Vec<(usize, Vec<(usize, usize)>)> = Vec::new();
        for (at, operation) in operations.iter().enumerate() {
            meter.spend(STEP)?;
            let shown = model.shown_state(operation).map(|state| graph.number(state));
            match (effects[at], shown) {
                (Effect::Reads, _) => {}
                // What a result shows may be only a part of the state.
                (Effect::Overwrites, Some(state))
                    if model
                        .successors(&graph.states[0], operation)
                        .eq([graph.states[state].clone()]) =>
                {
                    graph.producers[state].push(at);
                    graph.sources[at] = Some(Vec::new());
                }
                _ => updates.push((at, Vec::new())),
            }
        }

        let looking = (0..operations.len())
            .filter(|&at| matches!(effects[at], Effect::Updates | Effect::Reveals));
        let observers: Vec<_> =
            looking.chain(reads.iter().copied()).filter(|&at| !effects[at].is_blind()).collect();
        let may_be_seen = |state: &Opaque| {
            observers.iter().map(|&at| &operations[at]).any(|observer| {
                observer
                    .result()
                    .is_none_or(|result| model.can_precede(state, &observer.op, result))
            })
        };
        let has_appends = effects.contains(&Effect::Appends);
        let (most_states, mut from, mut bytes) =
            (graph.states.len() + 2 * operations.len() + 16, 0, 0);
        while let Some(state) = graph.states.get(from).cloned() {
            let (is_seen, size) = (has_appends && may_be_seen(&state), model.copy_weight(&state));
            for (at, edges) in
                updates.iter_mut().filter(|(at, _)| is_seen || effects[*at] != Effect::Appends)
            {
                meter.spend(STEP + size / 64)?;
                for next in model.successors(&state, &operations[*at]) {
                    if effects[*at] != Effect::Appends || may_be_seen(&next) {
                        edges.push((from, graph.number(next)));
                        bytes += 48;
                    }
                }
                meter.hold(bytes + graph.states.len() * size)?;
            }
            if graph.states.len() > most_states {
                return Ok(None);
            }
            from += 1;
        }

        for (at, mut edges) in updates {
            let ignores_state = edges.len() == graph.states.len()
                && edges.iter().zip(0..).all(|(&edge, from)| edge == (from, edges[0].1))
                && (!has_appends || effects[at] == Effect::Overwrites);
            if ignores_state {
                graph.producers[edges[0].1].push(at);
                edges.clear();
            } else if has_appends && effects[at] == Effect::Overwrites {
                // It can follow appends that are not in the graph, and what it then leads to depends on them.
                return Ok(None);
            }
            // Where an operation without a result changes nothing, an order can do without it.
            edges.retain(|(from, to)| from != to || operations[at].result().is_some());
            edges
                .iter()
                .filter(|(from, to)| from != to)
                .for_each(|&(_, to)| graph.producers[to].push(at));
            graph.sources[at] = Some(edges.iter().map(|&(from, _)| from).collect());
        }
        Ok(Some(graph))
    }

    fn number(&mut self, state: Opaque) -> usize {
        *self.numbers.entry(state).or_insert_with_key(|state| {
            self.states.push(state.clone());
            self.producers.push(Vec::new());
            self.states.len() - 1
        })
    }

    /// Which operations have to be kept along with `wanted`, out of those that are `present`.
    pub(super) fn needed(
        &self,
        wanted: &[usize],
        present: &dyn Fn(usize) -> bool,
        meter: &mut Meter,
    ) -> Result<Vec<bool>, Reason> {
        let (mut is_needed, mut matters) =
            (vec![false; self.operations.len()], vec![false; self.states.len()]);
        let mut todo = wanted.to_vec();
        while let Some(at) = todo.pop() {
            if std::mem::replace(&mut is_needed[at], true) {
                continue;
            }
            let sources =
                self.sources[at].clone().unwrap_or_else(|| self.explaining(&self.operations[at]));
            meter.spend(
                STEP + if self.sources[at].is_some() {
                    sources.len()
                } else {
                    STEP * self.states.len()
                },
            )?;
            for state in sources {
                if !std::mem::replace(&mut matters[state], true) {
                    todo.extend(
                        self.producers[state].iter().filter(|&&producer| present(producer)),
                    );
                }
            }
        }
        Ok(is_needed)
    }

    /// The states in which `read` gives its result.
    fn explaining(&self, read: &AnyOperation) -> Vec<usize> {
        let explains = |&at: &usize| self.model.successors(&self.states[at], read).next().is_some();
        (0..self.states.len()).filter(explains).collect()
    }
}
