//! A history as it reaches a checker through gaps.

use fastrand::Rng;

use super::{maybe_hand_over, tiny_windows};
use crate::budget::{Budget, Reason};
use crate::check::{Checker, Finding, Outcome, Setup};
use crate::engine::Tuning;
use crate::history::{Cause, Event, Fate, Hint, NEVER, Operation};
use crate::model::Spec;

/// How a recorder that falls behind delivers a history.
pub(crate) struct Delivery {
    /// The operations that are called from the first time until before the second go unrecorded.
    pub(crate) gaps: Vec<(u64, u64)>,
    pub(crate) most_held: usize,
    pub(crate) tuning: Tuning,
}

impl Delivery {
    pub(crate) fn any(length: u64, rng: &mut Rng) -> Self {
        let mut times: Vec<u64> = (0..2 * rng.usize(1..=3)).map(|_| rng.u64(..=length)).collect();
        times.sort_unstable();
        let gaps = times.chunks(2).map(|pair| (pair[0], pair[1].min(pair[0] + 12))).collect();
        Self {
            gaps,
            most_held: [2, usize::MAX, usize::MAX][rng.usize(..3)],
            tuning: tiny_windows(rng),
        }
    }

    pub(crate) fn check<S: Spec<Op: Clone>>(
        &self,
        spec: S,
        history: &[Operation<S::Op, S::Ret>],
        rng: &mut Rng,
    ) -> Outcome {
        let setup = Setup::new(spec.into_model(), Budget::default());
        let setup = Setup { tuning: self.tuning, resumes: true, ..setup };
        let mut checker = Checker::new(setup.clone(), self.most_held);
        let (mut gaps, mut is_in_gap) = (self.gaps.iter().peekable(), false);
        let (mut open, mut unrecorded, mut delivered) = (Vec::new(), Vec::new(), 0);
        for operation in history.iter().map(|it| it.clone().map(S::split)) {
            while let Some(&&(from, to)) = gaps.peek().filter(|gap| gap.0 <= operation.call) {
                if !std::mem::replace(&mut is_in_gap, true) {
                    checker.feed(Event::Gap(from, Cause::Shed));
                }
                if operation.call < to {
                    break;
                }
                for running in unrecorded.drain(..).filter(|it: &Operation<_, _>| it.end() >= to) {
                    delivered += 1;
                    let is_lost = !running.is_pending() && rng.u8(..4) == 0;
                    open.push((
                        delivered,
                        if is_lost { Fate::Over(running.end()) } else { running.fate() },
                    ));
                    checker.feed(Event::Opened(
                        delivered,
                        Operation { call: to, ..running.into_pending() },
                    ));
                }
                checker.feed(Event::Resume(to));
                (_, is_in_gap) = (gaps.next(), false);
            }
            if is_in_gap && rng.u8(..4) > 0 {
                unrecorded.push(operation);
                continue;
            }
            if !is_in_gap && rng.u8(..3) == 0 {
                checker.flush(operation.call);
                maybe_hand_over(&mut checker, (&setup, self.most_held), rng);
            }
            delivered += 1;
            if rng.u8(..4) == 0 {
                open.push((delivered, operation.fate()));
                checker.feed(Event::Opened(delivered, operation.into_pending()));
            } else {
                checker.feed(Event::Whole(operation));
            }
            for (number, fate) in open.extract_if(.., |_| rng.u8(..3) == 0) {
                checker.feed(Event::Closed(number, fate, Hint::NONE));
            }
        }
        open.into_iter()
            .for_each(|(number, fate)| checker.feed(Event::Closed(number, fate, Hint::NONE)));
        checker.finish(NEVER);
        let mut outcome = Outcome::default();
        let is_late = |finding: &_| matches!(finding, Finding::Undecided(Reason::LateResult));
        checker.findings().filter(|it| !is_late(it)).for_each(|finding| outcome.note(finding));
        outcome.count(checker.tally());
        assert_eq!(
            outcome.checked + outcome.unchecked,
            delivered,
            "each operation is counted once"
        );
        outcome
    }
}
