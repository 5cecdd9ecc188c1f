//! Checking the witnesses of these objects again.

use std::marker::PhantomData;

use linmon::{Budget, Data, Verification, Witness, WitnessError};
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use super::audited::{Audited, Rule};
use super::consensus::{self, Consensus};
use super::deny_list::{self, Immediate};
use super::window::{self, Window};
use super::{Numbers, Releasable, Universal, llsc};
use crate::independent::{Counter, Queue, Sequential};

type Verified = Result<Verification, WitnessError>;

/// As [`Witness::verify`], and knows the models of this crate too.
///
/// Values may be any JSON, except that those of a max register and the resources of a deny list have to
/// be ordered, and so be all integers or all strings.
pub fn verify(witness: &Witness, budget: Budget) -> Verified {
    // What each model starts with does not matter: the witness says where its own history starts.
    let audited = || {
        follows(witness, budget, Rule::register(Json::Null))
            .or_else(|| follows(witness, budget, Rule::llsc(Json::Null)))
            .or_else(|| follows(witness, budget, Rule::snapshot(Json::Null, 0)))
            .or_else(|| follows(witness, budget, Rule::counter()))
            .or_else(|| follows(witness, budget, Rule::clock(0)))
            .or_else(|| match follows(witness, budget, Rule::max_register(0_i128))? {
                Err(_) => follows(witness, budget, Rule::max_register(String::new())),
                verified => Some(verified),
            })
    };
    match witness.model() {
        consensus::NAME => witness.verify_with(&Consensus::<Json>(PhantomData), budget),
        window::NAME => witness.verify_with(&Window::<Json>(usize::MAX, PhantomData), budget),
        Numbers::MAX_NAME => witness.verify_with(&Numbers::max_register(0), budget),
        llsc::NAME => witness.verify_with(&Releasable(Json::Null), budget),
        Counter::NAME => witness.verify_with(&Universal(Counter::default()), budget),
        Queue::NAME => witness.verify_with(&Universal(Queue::default()), budget),
        deny_list::NAME => witness
            .verify_with(&Immediate::<i128>(PhantomData), budget)
            .or_else(|_| witness.verify_with(&Immediate::<String>(PhantomData), budget)),
        _ => audited().unwrap_or_else(|| witness.verify(budget)),
    }
}

/// `None` if the witness is of another model.
fn follows<V, I>(witness: &Witness, budget: Budget, rule: Rule<V, I>) -> Option<Verified>
where
    V: Data + DeserializeOwned,
    I: Data + DeserializeOwned,
{
    (witness.model() == rule.name())
        .then(|| witness.verify_with(&Audited { rule, auditors: 0 }, budget))
}
