//! Checking the witnesses and certificates of these objects again.

use std::marker::PhantomData;

use linmon::conditions::{Conditional, IntervalLinearizable, OneShot, SetLinearizable};
use linmon::{
    Budget, Data, Evidence, EvidenceError, Model, RunCertificate, RunVerification, Verification,
};
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use super::audited::Audited;
use super::consensus::{self, Consensus};
use super::coordination::{self, Exchange, Snapshots};
use super::deny_list::{self, Immediate};
use super::window::{self, Window};
use super::{Numbers, Releasable, Rule, Universal, llsc};
use crate::independent::{Counter, Queue, Sequential};

/// As [`Evidence::verify`], and knows the models of this crate too.
///
/// Values may be any JSON, except that those of a max register and the resources of a deny list have to
/// be ordered, and so be all integers or all strings.
pub fn verify(evidence: &Evidence, budget: Budget) -> Result<Verification, EvidenceError> {
    against_its_model(evidence, budget)
}

/// As [`RunCertificate::verify`], and knows the same models as [`verify`].
pub fn verify_run(
    certificate: &RunCertificate,
    budget: Budget,
) -> Result<RunVerification, EvidenceError> {
    against_its_model(certificate, budget)
}

/// A file that names its model.
trait Verifiable {
    type Found;

    fn model(&self) -> &str;

    fn against_builtin(&self, budget: Budget) -> Verified<Self>;

    fn against<M>(&self, model: M, budget: Budget) -> Verified<Self>
    where
        M: Model<State: DeserializeOwned, Op: DeserializeOwned, Ret: DeserializeOwned>;
}

type Verified<E> = Result<<E as Verifiable>::Found, EvidenceError>;

macro_rules! verifiable {
    ($($file:ty => $found:ty, |$model:ident| $passed:expr;)*) => {$(
        impl Verifiable for $file {
            type Found = $found;

            fn model(&self) -> &str {
                self.model()
            }

            fn against_builtin(&self, budget: Budget) -> Verified<Self> {
                self.verify(budget)
            }

            fn against<M>(&self, $model: M, budget: Budget) -> Verified<Self>
            where
                M: Model<State: DeserializeOwned, Op: DeserializeOwned, Ret: DeserializeOwned>,
            {
                self.verify_with($passed, budget)
            }
        }
    )*};
}

verifiable! {
    Evidence => Verification, |model| &model;
    RunCertificate => RunVerification, |model| model;
}

fn against_its_model<E: Verifiable>(evidence: &E, budget: Budget) -> Verified<E> {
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
            evidence.against(Conditional(OneShot(Consensus::<Json>::among(0))), budget)
        }
        coordination::EXCHANGER => {
            evidence.against(Conditional(SetLinearizable(Exchange::<Json>::default())), budget)
        }
        coordination::WRITE_SNAPSHOT => evidence
            .against(Conditional(IntervalLinearizable(Snapshots::<Json>::default())), budget),
        window::NAME => evidence.against(Window::<Json>(usize::MAX, PhantomData), budget),
        Numbers::MAX_NAME => evidence.against(Numbers::max_register(0), budget),
        llsc::NAME => evidence.against(Releasable(Json::Null), budget),
        Counter::NAME => evidence.against(Universal(Counter::default()), budget),
        Queue::NAME => evidence.against(Universal(Queue::default()), budget),
        deny_list::NAME => evidence
            .against(Immediate::<i128>(PhantomData), budget)
            .or_else(|_| evidence.against(Immediate::<String>(PhantomData), budget)),
        // The built-in auditable models have the same names, and other states and results.
        _ => audited().filter(Result::is_ok).unwrap_or_else(|| evidence.against_builtin(budget)),
    }
}

/// `None` if the evidence is of another model.
fn follows<E: Verifiable, V, I>(
    evidence: &E,
    budget: Budget,
    rule: Rule<V, I>,
) -> Option<Verified<E>>
where
    V: Data + DeserializeOwned,
    I: Data + DeserializeOwned,
{
    (evidence.model() == rule.kind())
        .then(|| evidence.against(Audited { rule, auditors: 0 }, budget))
}
