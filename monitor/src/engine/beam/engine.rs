//! The beam engine's way through the history: forwards, back to a snapshot when it is stuck, and forgetting.

use std::collections::VecDeque;

use super::calls::{admit, looking_ahead};
use super::known::{Known, Position};
use super::moves::{Moves, Tactics, explain};
use super::obstacle::Obstacle;
use super::path::{Beam, Path, Running};
use super::plan;
use super::saved::{Beginning, SavedBeam, excerpt_from};
use super::schedule::Schedule;
use super::timeline::{Planner, Timeline};
use crate::budget::{Meter, Reason};
use crate::engine::interface::{Engine, Pace, Reach, Status, Stop};
use crate::engine::mask::Mask;
use crate::engine::workspace::{Tuning, Workspace};
use crate::erased::{AnyStore, Excerpt, Handle, Start, StateId, renumber_states};
use crate::history::NEVER;

#[derive(Clone)]
pub(in crate::engine) struct BeamEngine {
    timeline: Timeline,
    /// How many operations it has been given. The timeline has fewer if the model panicked on one.
    given: usize,
    now: Beam,
    /// Oldest first. The timeline begins at the first.
    snapshots: VecDeque<SavedBeam>,
    beginning: Option<Beginning>,
    tactics: Tactics,
    schedule: Schedule,
    obstacle: Option<Obstacle>,
    /// The last operation to return, if it overlapped no other and showed the state. Then there is no other path.
    is_certain: bool,
    /// The time of the latest return, or [`NEVER`] if operations that are forgotten may have returned at any time so far.
    time: u64,
}

/// With more snapshots than this, every other one of the older half is dropped.
const MOST_SNAPSHOTS: usize = 64;

/// Of more starts than this, the search follows those in which least has happened.
const MOST_STARTS: usize = 512;

/// With more operations running at once than this, the exhaustive engine has no chance with an unknown model.
const EXHAUSTIBLE: usize = 24;

impl BeamEngine {
    /// `excerpt` is in call order.
    pub(in crate::engine) fn new(excerpt: &Excerpt, store: &mut dyn AnyStore) -> Self {
        let mut timeline = Timeline::default();
        for operation in &excerpt.operations {
            timeline.push(store.insert_erased(operation), store);
        }
        let mut beam = Beam::default();
        while beam.called < excerpt.straddling() {
            admit(&mut beam, &timeline);
        }
        let mut starts: Vec<_> =
            excerpt.starts.iter().filter_map(|it| Some((it.state.clone()?, it))).collect();
        starts.sort_by_key(|(_, start)| start.applied.len());
        starts.truncate(MOST_STARTS);
        let (mut states, mut numbers) = (Vec::new(), foldhash::HashMap::default());
        for (state, Start { applied, optional, .. }) in starts {
            let number = *numbers.entry(state.clone()).or_insert(states.len());
            let slots = |positions: &[usize]| {
                let mut slots = Mask::default();
                beam.running
                    .iter()
                    .for_each(|it| slots.insert_if(positions.contains(&it.position), it.slot));
                slots
            };
            let pending =
                applied.iter().copied().filter(|&it| timeline.get(it).handle.is_pending());
            let used = Some(pending.collect());
            let (label, done, hidden) =
                (timeline.label_of(&state), slots(applied), slots(optional));
            beam.paths.push(Path {
                state: number as StateId,
                label,
                done,
                hidden,
                used,
                debt: 0.0,
            });
            states.extend((number == states.len()).then_some(state));
        }
        let Excerpt { is_complete, checkpoint, .. } = *excerpt;
        let first = SavedBeam::new(beam, states, store);
        Self {
            now: first.restore(&timeline, store),
            given: timeline.end(),
            timeline,
            snapshots: [first].into(),
            beginning: Some(Beginning {
                starts: excerpt.starts.clone(),
                is_complete,
                checkpoint,
                is_folded: false,
            }),
            tactics: Tactics { width: 1, ..Tactics::default() },
            schedule: Schedule::default(),
            obstacle: None,
            is_certain: false,
            time: NEVER,
        }
    }

    /// Calls what comes before the next return, and gets that return done. `None` if it has to wait for more of the history.
    fn step(
        &mut self,
        horizon: u64,
        lookahead: usize,
        store: &mut dyn AnyStore,
        meter: &mut Meter,
    ) -> Result<Option<bool>, Reason> {
        let Self { timeline, now, tactics, schedule, .. } = self;
        let may_be_read = tactics.tried_as_reads(timeline) > 0;
        let next_return =
            |beam: &Beam| beam.running.first().map_or(NEVER, |it| it.known.handle.end);
        while now.called < timeline.end()
            && timeline.get(now.called).handle.call <= next_return(now)
        {
            if now.called + lookahead >= timeline.end() {
                return Ok(None);
            }
            self.is_certain = false;
            if let Some(running) = admit(now, timeline) {
                now.paths
                    .iter_mut()
                    .try_for_each(|path| explain(path, &running, may_be_read, store, meter))?;
            }
        }
        if next_return(now) >= horizon {
            return Ok(None);
        }
        meter.spend(8 + now.paths.len())?;
        tactics.is_crowded |= now.running.len() > EXHAUSTIBLE;
        let (weights, proposals) = Default::default();
        let (running, called) = (&now.running[..], now.called);
        let mut moves =
            Moves { timeline, running, called, horizon, tactics, weights, proposals, store, meter };
        let paths = if tactics.is_scheduled(timeline) {
            Vec::from_iter(schedule.follow(&mut moves, now.paths[0].clone())?)
        } else {
            schedule.abandon();
            plan::advance(moves, now.paths.clone())?
        };
        if paths.is_empty() {
            return Ok(Some(false));
        }
        let Running { slot, known, .. } = now.running.remove(0);
        now.occupied.remove(slot);
        (now.paths, now.returned) = (paths, now.returned + 1);
        for path in &mut now.paths {
            path.done.remove(slot);
            path.hidden.remove(slot);
        }
        self.is_certain = now.running.is_empty()
            && timeline.pending.is_empty()
            && known.handle.call > self.time
            && {
                let shown = store.model().shown_state(&store.operation(known.handle.id));
                shown.is_some_and(|shown| shown == store.state(now.paths[0].state))
            };
        self.time = known.handle.end;
        if store.sizes().states > 4 * now.paths.len() + 128
            || store.sizes().state_bytes > meter.memory / 8
        {
            store.retain_states(&renumber_states(&mut now.paths, |path| &mut path.state));
        }
        Ok(Some(true))
    }

    /// Takes a snapshot, and forgets what lies too far back to go to.
    fn remember(
        &mut self,
        store: &dyn AnyStore,
        tuning: &Tuning,
        meter: &mut Meter,
    ) -> Result<(), Reason> {
        let mut beam = self.now.clone();
        let states = renumber_states(&mut beam.paths, |path| &mut path.state)
            .into_iter()
            .map(|state| store.state(state))
            .collect();
        let latest = SavedBeam::new(beam, states, store);
        meter.spend(latest.bytes / 64)?;
        self.snapshots.push_back(latest);
        let is_cramped = store.sizes().operation_bytes + self.status().bytes > meter.memory / 4;
        if self.snapshots.len() > MOST_SNAPSHOTS || (is_cramped && self.snapshots.len() > 8) {
            let older = self.snapshots.len() / 2;
            let mut keep = (0..).map(|at| at % 2 == 0 || at > older);
            self.snapshots.retain(|_| keep.next() == Some(true));
        }
        let most = if is_cramped { self.timeline.len() / 2 } else { tuning.beam_memory };
        let is_too_old = |saved: &SavedBeam| self.now.called - saved.beam.called > most;
        if is_too_old(&self.snapshots[0]) {
            let kept = self
                .snapshots
                .iter()
                .position(|saved| self.now.called - saved.beam.called <= most * 3 / 4);
            self.snapshots.drain(..kept.unwrap_or(0));
            self.forget(store, tuning);
        }
        Ok(())
    }

    /// Forgets the operations that have ended by the first snapshot.
    fn forget(&mut self, store: &dyn AnyStore, tuning: &Tuning) {
        // An order can do without a pending operation, and only a refutation has to allow for them all. There is none from
        // here on if no result shows the state, so then the oldest can go.
        let excess = self.timeline.pending.len().saturating_sub(tuning.beam_memory / 2);
        let oldest_pending =
            if excess == 0 || self.timeline.can_resume { 0 } else { self.timeline.pending[excess] };
        for used in self
            .now
            .paths
            .iter_mut()
            .filter_map(|path| path.used.as_mut())
            .filter(|_| oldest_pending > 0)
        {
            *used = used
                .iter()
                .copied()
                .filter(|position| *position >= oldest_pending.min(self.snapshots[0].beam.called))
                .collect();
        }
        let first = &self.snapshots[0].beam;
        let stays = |position: Position, known: &Known| {
            position >= first.called
                || (known.handle.is_pending() && !known.is_read() && position >= oldest_pending)
                || first.running.iter().any(|running| running.position == position)
        };
        let is_counter = matches!(self.timeline.planner, Planner::Counter | Planner::SignedCounter);
        self.beginning = self.beginning.take().filter(|_| is_counter).and_then(|beginning| {
            let is_folded: Vec<_> =
                self.timeline.iter().map(|(position, known)| !stays(position, known)).collect();
            let folded = beginning
                .excerpt(&self.timeline, store)
                .fold_adds(store.model(), &|at| is_folded[at])?;
            Some(Beginning {
                starts: folded.starts,
                checkpoint: true,
                is_folded: true,
                ..beginning
            })
        });
        self.tactics.blamed.retain(|&position| position >= first.called);
        self.timeline.forget_before(first.called, &stays);
        self.schedule.forget_before(first.called, &self.timeline);
    }

    /// Goes back to a snapshot with other tactics, further and wider each time that the search fails at one place.
    fn go_back(
        &mut self,
        work: u64,
        horizon: u64,
        store: &mut dyn AnyStore,
        tuning: &Tuning,
    ) -> Result<(), Stop> {
        let Self { tactics, now, timeline, schedule, .. } = self;
        let returned = now.returned;
        let target = now.running[0];
        let here = Obstacle::at(now, schedule.misfit);
        if self.obstacle.take_if(|last| returned > last.returned + tuning.beam_spacing).is_some() {
            // It got well past the last obstacle, so the tactics are about right.
            tactics.setbacks /= 2;
        }
        let obstacle = self.obstacle.get_or_insert(here);
        obstacle.note_attempt(here, work);
        let gives_up = tactics.setbacks >= tuning.most_setbacks || obstacle.is_too_hard();
        if obstacle.is_suspicious(tactics, timeline, tuning.beam_lookahead / 2)
            || (gives_up && !obstacle.has_asked())
        {
            let suspects = obstacle.ask(timeline, &self.snapshots[0].beam, horizon);
            return Err(Stop::Stuck { suspects, horizon, reason: None });
        } else if gives_up {
            return Err(Stop::Declined);
        }

        tactics.blamed.insert(target.position);
        (tactics.setbacks, tactics.seed) = (tactics.setbacks + 1, tactics.seed + 1);
        tactics.width =
            tactics.width.max(1 << (1 + tactics.setbacks / 2).min(16)).min(tuning.most_paths);
        // The cause is nearly always close by, so only every sixth attempt goes further back than a few snapshots.
        let doublings = if tactics.is_scheduled(timeline) && timeline.planner == Planner::Counter {
            // Annealing is quick, however long the stretch.
            3 + tactics.setbacks.min(16) * 2 / 3
        } else if tactics.is_scheduled(timeline) && tactics.heeds_doubts() {
            // So is drafting, and a choice that was made without foresight may have stood for long.
            4 + tactics.setbacks.min(16) / 2
        } else if tactics.setbacks % 6 == 4 {
            tactics.setbacks / 2
        } else {
            (tactics.setbacks / 3).min(3)
        };
        let back = returned.saturating_sub((tuning.beam_spacing / 2) << doublings);
        // The target may have to take effect as early as it can.
        let needs_call = tactics.setbacks % 2 == 0
            || match timeline.planner {
                Planner::Register => false,
                Planner::Counter => true,
                Planner::Unknown | Planner::SignedCounter => !tactics.is_scheduled(timeline),
            };
        let is_early = |saved: &SavedBeam| {
            saved.beam.returned <= back && (!needs_call || saved.beam.called <= target.position)
        };
        let at = self.snapshots.iter().rposition(is_early).unwrap_or(0);
        self.snapshots.truncate(at + 1);
        schedule.abandon();
        schedule.through = schedule.through.max(now.called);
        schedule.forget_from(0);
        (self.now, self.is_certain, self.time) =
            (self.snapshots[at].restore(&self.timeline, store), false, NEVER);
        Ok(())
    }

    /// Narrows the beam again, the further the search is past its last obstacle.
    fn relax(&mut self, tuning: &Tuning) {
        let (returned, tactics) = (self.now.returned, &mut self.tactics);
        if self
            .obstacle
            .take_if(|obstacle| returned > obstacle.returned + tuning.beam_spacing)
            .is_some()
        {
            tactics.setbacks = 0;
        }
        if self.obstacle.is_none() {
            let least = if self.timeline.planner == Planner::Register { 2 } else { 1 };
            tactics.width = (tactics.width * 3 / 4).max(least).min(tuning.most_paths);
        }
    }
}

impl Engine for BeamEngine {
    fn advance(
        &mut self,
        new: &[Handle],
        horizon: u64,
        pace: Pace,
        store: &mut dyn AnyStore,
        workspace: &mut Workspace,
    ) -> Result<(), Stop> {
        let Workspace { meter, tuning, .. } = workspace;
        self.given += new.len();
        for &handle in new {
            self.timeline.push(handle, store);
        }
        meter.spend(32 * new.len())?;
        self.timeline.spell(horizon);
        let is_cramped = store.sizes().operation_bytes > meter.memory / 8;
        let lookahead = if pace == Pace::Lazy && !is_cramped { tuning.beam_lookahead } else { 0 };
        // What gives a fault away may come long after the place where the search is stuck.
        if self.obstacle.is_some_and(|it| it.has_asked())
            && self.timeline.end() < self.now.called + 4 * lookahead
        {
            return Ok(());
        }
        self.now
            .running
            .iter_mut()
            .for_each(|running| *running = looking_ahead(*running, &self.timeline));
        let mut since = meter.work();
        while let Some(is_explained) = self.step(horizon, lookahead, store, meter)? {
            let latest = self.snapshots.back().map_or(0, |saved| saved.beam.returned);
            if !is_explained {
                let work = if self.obstacle.is_some() { meter.work() - since } else { 0 };
                self.go_back(work, horizon, store, tuning)?;
                since = meter.work();
            } else if self.now.returned >= latest + tuning.beam_spacing {
                self.remember(store, tuning, meter)?;
                self.relax(tuning);
            }
        }
        Ok(())
    }

    fn excerpt(&self, reach: Reach, store: &dyn AnyStore) -> Excerpt {
        if self.is_certain && reach == Reach::Shortest {
            let mut excerpt =
                excerpt_from(&self.now, &|state| store.state(state), &self.timeline, store);
            excerpt.starts.truncate(1);
            return Excerpt { is_complete: true, ..excerpt };
        }
        let saved = match (&self.beginning, reach) {
            (Some(beginning), _) if reach == Reach::Longest || !beginning.is_folded => {
                return beginning.excerpt(&self.timeline, store);
            }
            (_, Reach::Longest) => &self.snapshots[0],
            // Whoever goes on has to be able to go back a little too.
            (_, Reach::Shortest) => {
                &self.snapshots[self.snapshots.len().saturating_sub(MOST_SNAPSHOTS / 4)]
            }
        };
        excerpt_from(
            &saved.beam,
            &|state| saved.states[state as usize].clone(),
            &self.timeline,
            store,
        )
    }

    fn status(&self) -> Status {
        let has_every_start =
            self.beginning.as_ref().is_some_and(|it| it.is_complete && !it.is_folded);
        Status {
            unjudged: (self.given - self.now.called + self.now.running.len()) as u64,
            bytes: self.timeline.bytes()
                + self.schedule.bytes()
                + self.snapshots.iter().map(|saved| saved.bytes).sum::<usize>(),
            is_at_rest: self.is_certain
                && self.now.called == self.timeline.end()
                && self.now.running.is_empty(),
            // Without clues or parts, only the exhaustive engine can prove a violation, so it is worth another try from the beginning.
            can_hand_back: self.is_certain
                || (has_every_start
                    && self.timeline.planner == Planner::Unknown
                    && !self.timeline.has_parts
                    && !self.tactics.is_crowded),
        }
    }

    fn used_pending(&self) -> u64 {
        let used = self.now.paths.iter().map(|path| path.used.as_ref().map_or(0, |it| it.size()));
        used.min().unwrap_or(0) as u64
    }

    fn mark_needed(&self, is_needed: &mut [bool]) {
        self.timeline.iter().for_each(|(_, known)| is_needed[known.handle.id as usize] = true);
    }

    fn boxed_clone(&self) -> Box<dyn Engine> {
        Box::new(self.clone())
    }
}
