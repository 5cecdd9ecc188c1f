//! Random moves that may mend a defect.

use fastrand::Rng;

use super::arrangement::{Arrangement, Move, Whereabouts};
use super::step::Step;

pub(super) struct Proposer<'a> {
    arrangement: &'a Arrangement,
    rng: &'a mut Rng,
    /// How many steps it has looked at.
    pub(super) scanned: usize,
}

impl<'a> Proposer<'a> {
    pub(super) fn new(arrangement: &'a Arrangement, rng: &'a mut Rng) -> Self {
        Self { arrangement, rng, scanned: 0 }
    }

    /// A move for the defect at `defect`. Unless it `must_aim`, it may be any move nearby.
    pub(super) fn propose(&mut self, defect: usize, must_aim: bool) -> Option<Move> {
        if must_aim || self.rng.bool() { self.aimed(defect) } else { self.nearby(defect) }
    }

    /// A move that changes the length at `defect`, or brings an item to where it is wanted.
    fn aimed(&mut self, defect: usize) -> Option<Move> {
        let (site, mate) = self.side_of(defect);
        let step = *self.arrangement.order.step(site);
        let Some(mate) = mate else { return self.cross(site, |it| it.change() != 0) };
        let wanted = *self.arrangement.order.step(mate);
        match self.rng.u8(..8) {
            0 if !step.is_optional => Some(Move::Withdraw(site)),
            1 if step.overlaps(&wanted) => Some(Move::Bring(Whereabouts::Placed(site), mate)),
            2 => self.cross(site, |it| it.change() != step.change() && it.matches(step.item)),
            3 => self.cross(site, |it| it.kind == step.kind && it.item == step.item),
            _ => self.cross(site, |it| it.change() == step.change() && it.matches(wanted.item)),
        }
    }

    fn nearby(&mut self, defect: usize) -> Option<Move> {
        let ((site, _), reach) = (self.side_of(defect), self.reach().min(64));
        let last = self.arrangement.order.len() - 1;
        let near = self.rng.usize(site.saturating_sub(reach)..=(site + reach).min(last));
        self.cross(near, |_| true)
    }

    /// One of the places of the defect at `defect`, and the other if it is a pair of mates.
    pub(super) fn side_of(&mut self, defect: usize) -> (usize, Option<usize>) {
        let order = &self.arrangement.order;
        match order.mate(defect).filter(|_| order.is_mismatched(defect)) {
            Some(mate) if self.rng.bool() => (mate, Some(defect)),
            mate => (defect, mate),
        }
    }

    /// A number of places. Each doubling is half as likely, so that every scale gets the same share of the work.
    fn reach(&mut self) -> usize {
        4 << self.rng.u32(..).trailing_zeros().min(20)
    }

    /// A move that makes the step at `site` change sides with one that overlaps it and `suits`.
    fn cross(&mut self, site: usize, suits: impl Fn(&Step) -> bool) -> Option<Move> {
        let Arrangement { order, running, .. } = self.arrangement;
        let (here, reach) = (order.step(site), 2 * self.reach());
        let places = site.saturating_sub(reach)..(site + reach + 1).min(order.len());
        self.scanned += places.len() + running.len();
        let placed =
            places.filter(|&at| at != site).map(|at| (Whereabouts::Placed(at), order.step(at)));
        let beside =
            running.iter().enumerate().map(|(index, it)| (Whereabouts::Running(index), it));
        let (mut found, mut count) = (None, 0);
        for (other, _) in placed.chain(beside).filter(|(_, it)| suits(it) && it.overlaps(here)) {
            count += 1;
            found = if self.rng.u32(..count) == 0 { Some(other) } else { found };
        }
        Some(match (found?, self.rng.u8(..8)) {
            (Whereabouts::Placed(other), 0) if !order.step(other).is_optional => {
                Move::Withdraw(other)
            }
            (Whereabouts::Placed(other), 1 | 2) => Move::Bring(Whereabouts::Placed(site), other),
            (Whereabouts::Placed(other), 3..6) if order.step(other).kind == here.kind => {
                Move::Exchange(site.min(other), site.max(other))
            }
            (other, _) => Move::Bring(other, site),
        })
    }
}
