//! Checking the witnesses and certificates of these objects again.

use std::marker::PhantomData;

use linmon::conditions::{Conditional, IntervalLinearizable, OneShot, SetLinearizable};
use linmon::{Budget, Data, Evidence, EvidenceError, Verification};
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use super::audited::Audited;
use super::consensus::{self, Consensus};
use super::coordination::{self, Exchange, Snapshots};
use super::deny_list::{self, Immediate};
use super::window::{self, Window};
use super::{Numbers, Releasable, Rule, Universal, llsc};
use crate::independent::{Counter, Queue, Sequential};

type Verified = Result<Verification, EvidenceError>;

/// As [`Evidence::verify`], and knows the models of this crate too.
///
/// Values may be any JSON, except that those of a max register and the resources of a deny list have to
/// be ordered, and so be all integers or all strings.
pub fn verify(evidence: &Evidence, budget: Budget) -> Verified {
    // What each model starts with does not matter: the evidence says where its own history starts.
    let audited = || {
        follows(evidence, budget, Rule::register(Json::Null))
            .or_else(|| follows(evidence, budget, Rule::llsc(Json::Null)))
            .or_else(|| follows(evidence, budget, Rule::snapshot(Json::Null, 0)))
            .or_else(|| follows(evidence, budget, Rule::counter()))
            .or_else(|| follows(evidence, budget, Rule::clock(0)))
            .or_else(|| match follows(evidence, budget, Rule::max_register(0_i128))? {
                Err(_) => follows(evidence, budget, Rule::max_register(String::new())),
                verified => Some(verified),
            })
    };
    match evidence.model() {
        consensus::NAME => {
            evidence.verify_with(&Conditional(OneShot(Consensus::<Json>::among(0))), budget)
        }
        coordination::EXCHANGER => {
            evidence.verify_with(&Conditional(SetLinearizable(Exchange::<Json>::default())), budget)
        }
        coordination::WRITE_SNAPSHOT => evidence
            .verify_with(&Conditional(IntervalLinearizable(Snapshots::<Json>::default())), budget),
        window::NAME => evidence.verify_with(&Window::<Json>(usize::MAX, PhantomData), budget),
        Numbers::MAX_NAME => evidence.verify_with(&Numbers::max_register(0), budget),
        llsc::NAME => evidence.verify_with(&Releasable(Json::Null), budget),
        Counter::NAME => evidence.verify_with(&Universal(Counter::default()), budget),
        Queue::NAME => evidence.verify_with(&Universal(Queue::default()), budget),
        deny_list::NAME => evidence
            .verify_with(&Immediate::<i128>(PhantomData), budget)
            .or_else(|_| evidence.verify_with(&Immediate::<String>(PhantomData), budget)),
        // The built-in auditable models have the same names, and other states and results.
        _ => audited().filter(Result::is_ok).unwrap_or_else(|| evidence.verify(budget)),
    }
}

/// `None` if the evidence is of another model.
fn follows<V, I>(evidence: &Evidence, budget: Budget, rule: Rule<V, I>) -> Option<Verified>
where
    V: Data + DeserializeOwned,
    I: Data + DeserializeOwned,
{
    (evidence.model() == rule.kind())
        .then(|| evidence.verify_with(&Audited { rule, auditors: 0 }, budget))
}
