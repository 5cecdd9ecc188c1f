//! The bank itself: accounts under tokio mutexes.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;
use tokio::time::sleep;

pub(super) const ACCOUNTS: usize = 16;
pub(super) const OPENING_BALANCE: u64 = 1000;

/// How long a call holds its locks, as if it wrote to a disk. This limits the bank to about 2,000 calls a second.
const HOLD: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Request {
    Balance(usize),
    /// Between two different accounts.
    Transfer {
        from: usize,
        to: usize,
        amount: u64,
    },
    /// Reads all the balances at once.
    Audit,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Response {
    Balance(u64),
    Transferred,
    /// A transfer, with the new balances of its two accounts.
    Receipt {
        from: u64,
        to: u64,
    },
    InsufficientFunds,
    Balances(Vec<u64>),
}

pub(super) struct Bank {
    balances: [Mutex<u64>; ACCOUNTS],
    gives_receipts: bool,
}

impl Bank {
    pub(super) fn new(gives_receipts: bool) -> Self {
        Self { balances: [OPENING_BALANCE; ACCOUNTS].map(Mutex::new), gives_receipts }
    }

    /// A call that is cancelled while it waits for a lock has no effect. One that is cancelled later has.
    ///
    /// Every call locks lower accounts first, so none can deadlock.
    pub(super) async fn serve(&self, request: Request, loses_credit: bool) -> Response {
        match request {
            Request::Balance(account) => {
                let balance = self.balances[account].lock().await;
                sleep(HOLD).await;
                Response::Balance(*balance)
            }
            Request::Transfer { from, to, amount } => {
                let lower = self.balances[from.min(to)].lock().await;
                let higher = self.balances[from.max(to)].lock().await;
                let (mut source, mut target) =
                    if from < to { (lower, higher) } else { (higher, lower) };
                let Some(from) = source.checked_sub(amount) else {
                    return Response::InsufficientFunds;
                };
                let to = *target + amount;
                *source = from;
                if !loses_credit {
                    *target = to;
                }
                sleep(HOLD).await;
                if self.gives_receipts {
                    Response::Receipt { from, to }
                } else {
                    Response::Transferred
                }
            }
            Request::Audit => {
                let mut locked = Vec::new();
                for balance in &self.balances {
                    locked.push(balance.lock().await);
                }
                Response::Balances(locked.iter().map(|balance| **balance).collect())
            }
        }
    }
}
