//! A bank, whose transfers touch two accounts at once, and crowded histories of it.

use fastrand::Rng;
use serde::{Deserialize, Serialize};

use crate::history::Operation;
use crate::model::{Model, OperationOf};
use crate::models::{ByKey, Inference, MultiKeyModel, Values};

#[derive(Clone, Copy)]
pub(crate) struct Bank {
    pub(crate) opening_balance: u32,
    /// Whether a transfer answers with the two new balances, and not just that it was made.
    pub(crate) gives_receipts: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum BankOp {
    /// From the first account to the second, which is another. A refusal answers `None`.
    Transfer(u8, u8, u32),
    Balance(u8),
    /// The number of accounts that do not have their opening balance.
    Changed,
}

impl BankOp {
    pub(crate) fn draw(rng: &mut Rng, accounts: u8, most: u32) -> Self {
        let from = rng.u8(..accounts);
        let to = (from + rng.u8(1..accounts)) % accounts;
        if rng.u8(..3) == 0 {
            Self::Balance(from)
        } else {
            Self::Transfer(from, to, rng.u32(1..=most))
        }
    }
}

impl MultiKeyModel for Bank {
    type Key = u8;
    type Value = u32;
    type Op = BankOp;
    type Ret = Option<[u32; 2]>;

    fn initial(&self, _: &u8) -> u32 {
        self.opening_balance
    }

    fn touches(&self, op: &BankOp) -> Option<Vec<u8>> {
        match *op {
            BankOp::Transfer(from, to, _) => Some(vec![from, to]),
            BankOp::Balance(account) => Some(vec![account]),
            BankOp::Changed => None,
        }
    }

    fn step(&self, balances: &mut Values<'_, Self>, op: &BankOp) -> Self::Ret {
        match *op {
            BankOp::Transfer(from, to, amount) => {
                let after = [balances.get(&from).checked_sub(amount)?, balances.get(&to) + amount];
                balances.set(from, after[0]);
                balances.set(to, after[1]);
                Some(if self.gives_receipts { after } else { [0; 2] })
            }
            BankOp::Balance(account) => Some([balances.get(&account), 0]),
            BankOp::Changed => Some([balances.changed().count() as u32, 0]),
        }
    }

    fn infer(
        &self,
        &key: &u8,
        before: Option<&u32>,
        op: &BankOp,
        result: &Self::Ret,
    ) -> Inference<u32> {
        let (change, shown) = match (*op, *result) {
            (BankOp::Balance(_), Some([balance, _])) => (0, Some(balance)),
            (BankOp::Transfer(from, _, amount), Some(after)) => {
                let change = if key == from { -(amount as i32) } else { amount as i32 };
                (change, self.gives_receipts.then_some(after[usize::from(key != from)]))
            }
            _ => (0, None),
        };
        match (before.map(|it| it.checked_add_signed(change)), shown) {
            (None, None) => Inference::Unknown,
            (None, Some(after)) => Inference::Is(after),
            (Some(Some(after)), shown) if shown.is_none_or(|it| it == after) => {
                Inference::Is(after)
            }
            (Some(_), _) => Inference::Impossible,
        }
    }

    fn is_read(&self, op: &BankOp) -> bool {
        !matches!(op, BankOp::Transfer(..))
    }
}

/// A bank of 16 accounts that says nothing of itself but its steps.
#[derive(Clone)]
pub(crate) struct PlainBank;

impl Model for PlainBank {
    type State = [u32; 16];
    type Op = BankOp;
    type Ret = Option<[u32; 2]>;

    fn initial(&self) -> [u32; 16] {
        [400; 16]
    }

    fn step(&self, balances: &mut [u32; 16], op: &BankOp) -> Self::Ret {
        match *op {
            BankOp::Transfer(from, to, amount) => {
                balances[from as usize] = balances[from as usize].checked_sub(amount)?;
                balances[to as usize] += amount;
                Some([0; 2])
            }
            BankOp::Balance(account) => Some([balances[account as usize], 0]),
            BankOp::Changed => Some([balances.iter().filter(|it| **it != 400).count() as u32, 0]),
        }
    }
}

/// Three poor accounts, for histories that brute force can follow.
pub(crate) fn small_bank(gives_receipts: bool) -> ByKey<Bank> {
    ByKey::new(Bank { opening_balance: 2, gives_receipts })
}

pub(crate) fn small_bank_op(rng: &mut Rng, _: u32) -> BankOp {
    if rng.u8(..12) == 0 { BankOp::Changed } else { BankOp::draw(rng, 3, 2) }
}

/// 200 tasks that queue for the locks of 16 accounts.
#[derive(Clone, Copy, Default)]
pub(crate) struct Queueing {
    pub(crate) operations: u64,
    /// The chance that a call is slow to return, and by how many turns at most.
    pub(crate) slow: (f64, u64),
    /// The chance that a call is cancelled, and that a cancelled one has taken effect.
    pub(crate) cancelled: (f64, f64),
    /// Whether each call has the time of its return or its cancellation as a hint, as a recorded one does.
    pub(crate) is_recorded: bool,
}

impl Queueing {
    /// A correct history in the order in which its operations took effect.
    pub(crate) fn history<M: Model<Op = BankOp>>(
        self,
        model: &M,
        rng: &mut Rng,
    ) -> Vec<OperationOf<M>> {
        let mut state = model.initial();
        let operation = |turn: u64| {
            let (op, call) = (BankOp::draw(rng, 16, 100), 400 + turn - rng.u64(..400));
            let delay = if rng.f64() < self.slow.0 { rng.u64(..self.slow.1) } else { 0 };
            let end = 400 + turn + delay;
            let operation = if rng.f64() >= self.cancelled.0 {
                Operation::completed(0, op, model.step(&mut state, &op), call, end)
            } else {
                if rng.f64() < self.cancelled.1 {
                    model.step(&mut state, &op);
                }
                Operation::pending(0, op, call)
            };
            if self.is_recorded { operation.with_hint(end) } else { operation }
        };
        (0..self.operations).map(operation).collect()
    }
}
