//! Mending an order by local search: Metropolis moves at its defects, with the weights of Morris's breakout method.
//!
//! A move is kept if it lowers the cost, and now and then if it raises it. A defect that stays gains weight, until it pays to mend it
//! at the price of others. Operations without a result come in only where that fails, as [guesses](super::guess).

use fastrand::Rng;

use super::arrangement::{Arrangement, Move, Whereabouts};
use super::guess::{dig, guesses};
use super::propose::Proposer;
use super::start::resizing;
use crate::budget::{Meter, Reason};
use crate::erased::OpId;

/// A move that raises the cost by this much is kept about one time in three.
const TEMPERATURE: f32 = 0.3;

/// After this many moves without progress the first round gives up. Each later round has half as much patience again.
const PATIENCE: usize = 1500;

/// After this many moves without progress, one defect gains weight.
const MOVES_PER_STRESS: usize = 100;

/// The first moves after any progress are all aimed at a defect. Of the later ones, half are.
const AIMED_MOVES: usize = 8;

/// The weight that a defect gains before a guess is made for it, so that the search does not undo what the guess has mended.
const GUESS_STRESS: usize = 12;

/// The work of one swap or proposal.
const STEP_WORK: usize = 3;

pub(super) struct Search<'a> {
    pub(super) arrangement: &'a mut Arrangement,
    /// Whether the number of items at the start is open.
    pub(super) has_unknown_start: bool,
    pub(super) rng: &'a mut Rng,
    pub(super) meter: &'a mut Meter,
}

impl Search<'_> {
    /// Mends the order, or leaves it as it is. A later `round` tries harder, and makes bolder guesses.
    pub(super) fn mend(&mut self, round: usize) -> Result<(), Reason> {
        let (since, outcome) = (self.meter.work(), self.try_mending(round));
        if outcome != Ok(true) {
            self.arrangement.undo(0);
        } else if self.meter.work() - since > self.arrangement.order.len() as u64 {
            self.arrangement.order.reset_weights();
        }
        self.arrangement.commit();
        outcome.map(drop)
    }

    fn try_mending(&mut self, round: usize) -> Result<bool, Reason> {
        let patience = PATIENCE.min(8 * self.arrangement.order.len());
        let patience = (patience as f32 * 1.5_f32.powi(round as i32)) as usize;
        Ok((self.has_unknown_start
            && (self.anneal(patience / 16)? || self.resize_unknown_run()?))
            || self.anneal(patience)?
            || self.start_guessing(
                round,
                if round.is_multiple_of(2) { patience / 4 } else { patience },
            )?)
    }

    /// Whether the order becomes legal before `patience` moves have gone by without fewer defects than ever.
    fn anneal(&mut self, patience: usize) -> Result<bool, Reason> {
        let (mut fewest, mut stalled) = (usize::MAX, 0);
        while self.arrangement.order.cost() > 0 && stalled < patience {
            let defects = self.arrangement.order.defects();
            let defect = defects[self.rng.usize(..defects.len())] as usize;
            stalled = if defects.len() < fewest { 1 } else { stalled + 1 };
            fewest = fewest.min(defects.len());
            let (count, mut proposer) = (defects.len(), Proposer::new(self.arrangement, self.rng));
            if stalled % MOVES_PER_STRESS == 0 {
                let (site, _) = proposer.side_of(defect);
                self.arrangement.stress(site);
                continue;
            }
            let change = proposer.propose(defect, stalled <= AIMED_MOVES);
            let scanned = proposer.scanned;
            let (before, mark) = (self.arrangement.order.cost(), self.arrangement.mark());
            let is_made = change.is_some_and(|change| self.arrangement.make(change));
            let rise = self.arrangement.order.cost() as f32 - before as f32;
            if !is_made || (rise > 0.0 && self.rng.f32() >= (-rise / TEMPERATURE).exp()) {
                self.arrangement.undo(mark);
            }
            self.spend(4 + count + scanned / 4)?;
        }
        Ok(self.arrangement.order.cost() == 0)
    }

    /// Whether some number of unknown items at the start makes the order legal as it stands.
    fn resize_unknown_run(&mut self) -> Result<bool, Reason> {
        self.arrangement.undo(0);
        let most = self.arrangement.order.cost() + 8;
        for grows in [true, false] {
            while let Some(change) = resizing(self.arrangement, grows)
                && self.arrangement.make(change)
                && self.arrangement.order.cost() <= most
            {
                self.spend(1)?;
                if self.arrangement.order.cost() == 0 {
                    return Ok(true);
                }
            }
            self.arrangement.undo(0);
        }
        Ok(false)
    }

    fn start_guessing(&mut self, round: usize, patience: usize) -> Result<bool, Reason> {
        self.arrangement.undo(0);
        if round > 0 && dig(self.arrangement, round) && self.anneal(patience)? {
            return Ok(true);
        }
        self.arrangement.undo(0);
        // The order was legal before its last step, so that is where the defect is.
        let last = self.arrangement.operation_at(self.arrangement.order.len() - 1).0;
        (0..GUESS_STRESS * (1 + round % 3)).for_each(|_| self.arrangement.stress(last));
        self.guess(round, &mut Vec::new(), patience)
    }

    /// Tries the likeliest guesses one by one, and then each as the first of a chain. `chain` has the operations that have been
    /// guessed to take effect.
    fn guess(
        &mut self,
        round: usize,
        chain: &mut Vec<Option<OpId>>,
        patience: usize,
    ) -> Result<bool, Reason> {
        let defects = self.arrangement.order.defects();
        let defect = defects[self.rng.usize(..defects.len())] as usize;
        let mut changes = guesses(self.arrangement, defect, round);
        self.spend(self.arrangement.unused.len())?;
        let order = &self.arrangement.order;
        changes.retain(
            |it| !matches!(*it, Move::Withdraw(at) if chain.contains(&order.step(at).operation)),
        );
        if !chain.is_empty() && self.rng.u8(..3) == 0 {
            let runners_up = changes.len().min(4);
            self.rng.shuffle(&mut changes[..runners_up]);
        }
        changes.truncate(if chain.is_empty() { 3 + round } else { 1 });
        for goes_on in [false, true].into_iter().take(if chain.len() <= round { 2 } else { 1 }) {
            for &change in &changes {
                let mark = self.arrangement.mark();
                chain.push(match change {
                    Move::Bring(Whereabouts::Unused(at), _) => {
                        self.arrangement.unused[at].operation
                    }
                    _ => None,
                });
                if self.arrangement.make(change)
                    && if goes_on {
                        self.guess(round, chain, patience / 2)?
                    } else {
                        self.anneal(patience)?
                    }
                {
                    return Ok(true);
                }
                chain.pop();
                self.arrangement.undo(mark);
            }
        }
        Ok(false)
    }

    /// Pays for `work`, and for the changes to the arrangement since the last time.
    fn spend(&mut self, work: usize) -> Result<(), Reason> {
        self.meter.spend(STEP_WORK * (work + std::mem::take(&mut self.arrangement.changes)))
    }
}
