//! The sequence engine's way through the history.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::Arc;

use fastrand::Rng;

use super::arrangement::Arrangement;
use super::certainty::Certainty;
use super::item_table::ItemTable;
use super::obstacle::{Next, Obstacle};
use super::search::Search;
use super::start::{SpareItems, layout_before, order_of};
use super::step::{Step, shifted};
use crate::budget::{Meter, Reason};
use crate::engine::interface::{Engine, Pace, Reach, Status, Stop};
use crate::engine::workspace::Workspace;
use crate::erased::{AnyModel, AnyStore, Excerpt, Handle, OpId, Start, Stock};
use crate::history::NEVER;
use crate::sequence::{Access, Layout};

/// Where an operation stands in the state that the engine's window starts in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Later,
    Applied,
    /// It may have taken effect without a trace, or may yet.
    Optional,
}

/// An operation that the arrangement has yet to be told of.
#[derive(Clone, Copy)]
pub(super) struct Waiting {
    pub(super) handle: Handle,
    pub(super) step: Option<Step>,
    /// Whether its result shows that there is no item, whatever the state was.
    pub(super) finds_none: bool,
}

#[derive(Clone)]
pub(in crate::engine) struct SequenceEngine {
    pub(super) arrangement: Arrangement,
    pub(super) items: ItemTable,
    pub(super) spare: SpareItems,
    /// Whether the number of items at the start is open.
    pub(super) has_unknown_start: bool,
    /// The operations that are not forgotten, in call order.
    pub(super) window: Vec<(Handle, Origin)>,
    pub(super) waiting: VecDeque<Waiting>,
    /// The ends and the calls of the operations that are open.
    ends: BinaryHeap<Reverse<(u64, u64, OpId)>>,
    /// The starts that it was given, until it forgets anything.
    pub(super) starts: Option<Vec<Start>>,
    pub(super) is_complete: bool,
    pub(super) checkpoint: bool,
    /// What the forgotten operations have left, if that is known.
    pub(super) stock: Option<Arc<Stock>>,
    pub(super) certainty: Certainty,
    /// How many steps the order had after it last forgot.
    pub(super) kept: usize,
    /// How many pending updates have been called.
    pending: u64,
    obstacle: Obstacle,
    /// The work of searching that the returns so far have not paid for.
    debt: u64,
    /// Whether operations have come since it last asked for all of them to be looked through.
    has_news: bool,
    /// Whether it has been given an operation that is no step.
    is_outside: bool,
    rng: Rng,
}

/// What each return pays towards the search, and the debt past which the search waits for more of the history if it may.
const WORK_PER_RETURN: u64 = 4000;
const MOST_DEBT: u64 = 1 << 25;

/// It takes no start with more unknown items than this, since it needs a step for each.
const MOST_UNKNOWN: usize = 1 << 20;

impl SequenceEngine {
    /// Whether it can go on from `excerpt`.
    pub(in crate::engine) fn suits(excerpt: &Excerpt, model: &AnyModel) -> bool {
        let is_step = |it| Step::fits(it, &model.access(&it.op, it.result()));
        let is_small = |start: &Start| {
            let layout = start.state.as_ref().and_then(|state| model.layout(state));
            layout.is_some_and(|it| it.unknown.is_none_or(|run| run.least <= MOST_UNKNOWN))
        };
        model.capacity().is_some()
            && !excerpt.starts.is_empty()
            && excerpt.starts.iter().all(is_small)
            && excerpt.operations.iter().all(is_step)
    }

    /// `excerpt` is in call order, and [suits](Self::suits) it. Of several starts, it follows the one in which least has happened.
    pub(in crate::engine) fn new(excerpt: &Excerpt, store: &mut dyn AnyStore) -> Self {
        store.retain_states(&[]);
        let (model, mut items) = (store.model(), ItemTable::default());
        let start = excerpt.starts.iter().min_by_key(|start| start.applied.len());
        let layout = start.and_then(|start| model.layout(start.state.as_ref()?));
        let layout =
            layout.unwrap_or(Layout::anonymous(0, Some(0), false)).map(|it| items.id_of(it));
        let is_exact = excerpt.is_complete && excerpt.starts.len() == 1;
        let (is_known, stock) = (layout.unknown.is_none(), excerpt.stock(model));
        let (order, spare) = order_of(model.capacity().flatten(), layout);
        let mut engine = Self {
            kept: order.len(),
            arrangement: Arrangement::new(order),
            items,
            spare,
            has_unknown_start: !is_known,
            window: Vec::new(),
            waiting: VecDeque::new(),
            ends: BinaryHeap::new(),
            starts: Some(excerpt.starts.clone()),
            is_complete: excerpt.is_complete,
            checkpoint: excerpt.checkpoint,
            certainty: Certainty::new(
                is_exact && is_known && stock.is_some() && excerpt.straddling() == 0,
            ),
            stock,
            pending: 0,
            obstacle: Obstacle::default(),
            debt: 0,
            has_news: false,
            is_outside: false,
            rng: Rng::with_seed(0),
        };
        for (at, operation) in excerpt.operations.iter().enumerate() {
            let origin = match start {
                Some(start) if start.applied.contains(&at) => Origin::Applied,
                Some(start) if start.optional.contains(&at) => Origin::Optional,
                _ => Origin::Later,
            };
            engine.take(store.insert_erased(operation), origin, store);
        }
        engine
    }

    fn take(&mut self, handle: Handle, origin: Origin, store: &dyn AnyStore) {
        let operation = store.operation(handle.id);
        let access = store.model().access(&operation.op, operation.result());
        self.is_outside |= !Step::fits(&operation, &access);
        let is_optional = origin == Origin::Optional || !handle.has_result;
        let finds_none = matches!(access, Access::Counts { most: 0, .. })
            && store.model().shown_state(&operation).is_some();
        let step = Step::of(handle, access.map(|item| self.items.id_of(item)), is_optional);
        self.has_news = true;
        self.window.push((handle, origin));
        let step = step.filter(|_| origin != Origin::Applied);
        self.waiting.push_back(Waiting { handle, step, finds_none: finds_none && step.is_some() });
        if origin == Origin::Applied {
            self.certainty.note_doubt(handle);
            self.pending += u64::from(handle.is_pending());
        }
    }

    /// Calls what comes before the next end, and puts that operation into the order. False if it has to wait for more of the history.
    fn step(&mut self, horizon: u64) -> bool {
        let next_end =
            |ends: &BinaryHeap<Reverse<(u64, u64, OpId)>>| ends.peek().map_or(NEVER, |it| it.0.0);
        while let Some(waiting @ Waiting { handle, step, .. }) =
            self.waiting.pop_front_if(|it| it.handle.call <= next_end(&self.ends))
        {
            if !handle.is_pending() {
                self.ends.push(Reverse((handle.end, handle.call, handle.id)));
            }
            self.certainty.note_call(&waiting, self.ends.len());
            if let Some(step) = step {
                self.pending += u64::from(handle.is_pending());
                self.arrangement.call(step);
            }
        }
        let time = next_end(&self.ends);
        let Some(Reverse((.., id))) = (time < horizon).then(|| self.ends.pop()).flatten() else {
            return false;
        };
        self.arrangement.conclude(id, shifted(time));
        (self.obstacle, self.debt) =
            (self.obstacle.followed_by(time), self.debt.saturating_sub(WORK_PER_RETURN));
        true
    }

    /// Searches until the order is legal. False if it is better to wait for more of the history first.
    fn mend(
        &mut self,
        horizon: u64,
        may_wait: bool,
        store: &dyn AnyStore,
        workspace: &mut Workspace,
    ) -> Result<bool, Stop> {
        let Workspace { meter, tuning, .. } = workspace;
        while self.arrangement.order.cost() > 0 {
            // An item that is delivered too often may come long after the place where the search gets slow.
            if self.debt > MOST_DEBT && may_wait {
                return Ok(false);
            } else if self.debt > MOST_DEBT && std::mem::take(&mut self.has_news) {
                return Err(Stop::Stuck { suspects: Vec::new(), horizon, reason: None });
            }
            match self.obstacle.next(self.window.len(), tuning) {
                Next::Search => self.search(meter)?,
                Next::StartOver => self.start_over(store),
                Next::GiveUp => return Err(Stop::Declined),
                Next::Refute => {
                    let suspects = vec![self.obstacle.time];
                    return Err(Stop::Stuck { suspects, horizon, reason: None });
                }
            }
        }
        Ok(true)
    }

    /// Makes one round of the search.
    fn search(&mut self, meter: &mut Meter) -> Result<(), Reason> {
        let since = meter.work();
        self.spare.supply(&mut self.arrangement);
        Search {
            arrangement: &mut self.arrangement,
            has_unknown_start: self.has_unknown_start,
            rng: &mut self.rng,
            meter,
        }
        .mend(self.obstacle.rounds as usize)?;
        self.obstacle.note_round(meter.work() - since);
        self.debt = (self.debt + meter.work() - since).min(2 * MOST_DEBT);
        Ok(())
    }

    /// Takes all of the window out of the order, to be put in again.
    fn start_over(&mut self, store: &dyn AnyStore) {
        self.arrangement.keep_only_first(self.forgotten());
        (self.waiting, self.ends, self.certainty, self.pending) = Default::default();
        for (handle, origin) in std::mem::take(&mut self.window) {
            self.take(handle, origin, store);
        }
    }

    /// How many of the first steps stand for the start and for forgotten operations.
    pub(super) fn forgotten(&self) -> usize {
        let order = &self.arrangement.order;
        (0..order.len()).take_while(|&at| order.step(at).operation.is_none()).count()
    }

    /// Whether the order ends in the only state that is possible, with nothing under way.
    fn is_at_rest(&self) -> bool {
        self.waiting.is_empty() && self.ends.is_empty() && self.certainty.holds_now()
    }
}

impl Engine for SequenceEngine {
    fn advance(
        &mut self,
        new: &[Handle],
        horizon: u64,
        pace: Pace,
        store: &mut dyn AnyStore,
        workspace: &mut Workspace,
    ) -> Result<(), Stop> {
        new.iter().for_each(|&handle| self.take(handle, Origin::Later, store));
        workspace.meter.spend(32 * new.len())?;
        if self.is_outside {
            return Err(Stop::Declined);
        }
        let is_cramped =
            store.sizes().operation_bytes + self.status().bytes > workspace.meter.memory / 4;
        let may_wait =
            pace < Pace::Now && !is_cramped && self.waiting.len() < workspace.tuning.beam_memory;
        while self.mend(horizon, may_wait, store, workspace)? {
            if self.ends.is_empty() {
                self.certainty.note_quiet(&self.arrangement.order, &workspace.tuning);
            }
            if !self.step(horizon) {
                self.forget(is_cramped, &workspace.tuning, store);
                break;
            }
        }
        Ok(())
    }

    fn excerpt(&self, reach: Reach, store: &dyn AnyStore) -> Excerpt {
        let (model, order) = (store.model(), &self.arrangement.order);
        let state_at = |place: usize, spare| {
            model.state_of(layout_before(order, place, spare).map(|id| self.items.get(id)))
        };
        if reach == Reach::Shortest && self.is_at_rest() {
            let is_whole = self.window.is_empty() && !self.checkpoint;
            return Excerpt {
                checkpoint: !is_whole,
                ..Excerpt::new(state_at(order.len(), SpareItems::default()), Vec::new())
            };
        }
        let origin =
            |origin| (0..self.window.len()).filter(|&at| self.window[at].1 == origin).collect();
        let starts = self.starts.clone().unwrap_or_else(|| {
            let (applied, optional) = (origin(Origin::Applied), origin(Origin::Optional));
            vec![Start {
                state: state_at(self.forgotten(), self.spare.with_ready(&self.arrangement)),
                applied,
                optional,
            }]
        });
        let operations = self.window.iter().map(|(handle, _)| store.operation(handle.id)).collect();
        let Self { is_complete, checkpoint, .. } = *self;
        Excerpt {
            starts,
            is_complete,
            checkpoint,
            operations,
            until: NEVER,
            stock: self.stock.clone(),
        }
    }

    fn status(&self) -> Status {
        let is_stuck = self.arrangement.order.cost() > 0;
        let steps =
            self.arrangement.order.len() + self.arrangement.unused.len() + self.waiting.len();
        Status {
            unjudged: (self.waiting.len() + self.ends.len() + usize::from(is_stuck)) as u64,
            bytes: 3 * size_of::<Step>() * steps
                + size_of_val(&self.window[..])
                + self.items.bytes()
                + self.stock.as_ref().map_or(0, |stock| 96 * stock.len()),
            is_at_rest: self.is_at_rest(),
            can_hand_back: self.is_at_rest(),
        }
    }

    fn used_pending(&self) -> u64 {
        self.pending
            - self.arrangement.unused.iter().filter(|step| step.end == NEVER).count() as u64
    }

    fn mark_needed(&self, is_needed: &mut [bool]) {
        self.window.iter().for_each(|(handle, _)| is_needed[handle.id as usize] = true);
    }

    fn boxed_clone(&self) -> Box<dyn Engine> {
        Box::new(self.clone())
    }
}
