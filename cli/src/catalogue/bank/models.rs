//! Two models of the bank: one that gives the checker no help, and one that gives all it can.

use linmon::Model;
use linmon::models::{Inference, MultiKeyModel, Values};

use super::accounts::{ACCOUNTS, OPENING_BALANCE, Request, Response};

/// A bank that gives no receipts, by its steps alone.
pub(crate) struct PlainBank;

impl Model for PlainBank {
    type State = [u64; ACCOUNTS];
    type Op = Request;
    type Ret = Response;

    fn initial(&self) -> Self::State {
        [OPENING_BALANCE; ACCOUNTS]
    }

    fn step(&self, balances: &mut Self::State, request: &Request) -> Response {
        match *request {
            Request::Balance(account) => Response::Balance(balances[account]),
            Request::Transfer { from, amount, .. } if balances[from] < amount => {
                Response::InsufficientFunds
            }
            Request::Transfer { from, to, amount } => {
                balances[from] -= amount;
                balances[to] += amount;
                Response::Transferred
            }
            Request::Audit => Response::Balances(balances.to_vec()),
        }
    }

    fn name(&self) -> &str {
        "bank"
    }
}

/// A bank that gives receipts, account by account.
pub(crate) struct BankByAccount;

impl MultiKeyModel for BankByAccount {
    type Key = usize;
    type Value = u64;
    type Op = Request;
    type Ret = Response;

    fn initial(&self, _: &usize) -> u64 {
        OPENING_BALANCE
    }

    fn touches(&self, request: &Request) -> Option<Vec<usize>> {
        Some(match *request {
            Request::Balance(account) => vec![account],
            Request::Transfer { from, to, .. } => vec![from, to],
            Request::Audit => (0..ACCOUNTS).collect(),
        })
    }

    fn step(&self, balances: &mut Values<'_, Self>, request: &Request) -> Response {
        match *request {
            Request::Balance(account) => Response::Balance(balances.get(&account)),
            Request::Transfer { from, amount, .. } if balances.get(&from) < amount => {
                Response::InsufficientFunds
            }
            Request::Transfer { from, to, amount } => {
                balances.set(from, balances.get(&from) - amount);
                balances.set(to, balances.get(&to) + amount);
                Response::Receipt { from: balances.get(&from), to: balances.get(&to) }
            }
            Request::Audit => {
                Response::Balances((0..ACCOUNTS).map(|it| balances.get(&it)).collect())
            }
        }
    }

    fn infer(
        &self,
        &account: &usize,
        before: Option<&u64>,
        request: &Request,
        response: &Response,
    ) -> Inference<u64> {
        // The balance that the call found, and the one that it left.
        let shown = match (*request, response) {
            (Request::Balance(_), &Response::Balance(balance)) => Some((balance, balance)),
            (Request::Audit, Response::Balances(all)) => all.get(account).map(|&it| (it, it)),
            (Request::Transfer { from, amount, .. }, &Response::Receipt { from: left, .. })
                if account == from =>
            {
                left.checked_add(amount).map(|found| (found, left))
            }
            (Request::Transfer { amount, .. }, &Response::Receipt { to: left, .. }) => {
                left.checked_sub(amount).map(|found| (found, left))
            }
            (Request::Transfer { from, amount, .. }, Response::InsufficientFunds) => match before {
                Some(&balance) => {
                    (account != from || balance < amount).then_some((balance, balance))
                }
                None => return Inference::Unknown,
            },
            _ => None,
        };
        match shown {
            Some((found, left)) if before.is_none_or(|&it| it == found) => Inference::Is(left),
            _ => Inference::Impossible,
        }
    }

    fn is_read(&self, request: &Request) -> bool {
        !matches!(request, Request::Transfer { .. })
    }

    fn name(&self) -> &str {
        "bank-by-account"
    }
}
