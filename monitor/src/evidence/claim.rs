//! Reading a witness or a certificate back, and checking it from its contents alone.

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::decoder::{Decoded, Decoder, any_regular};
use crate::budget::{Budget, Meter, Reason};
use crate::conditions::REGULAR;
use crate::dynamic::{Allowance, Builtin, SerdeCodec, UserModel};
use crate::model::Model;
use crate::model::guarded;
use crate::witness::{
    CERTIFICATE_FORMAT, Certificate, LEAK_FORMAT, UNDECIDED_KIND, UndecidedWindow, WITNESS_FORMAT,
    Witness,
};

/// What a file of linmon's holds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Evidence {
    /// Evidence that a history is not linearizable.
    Witness(Witness),
    /// Evidence that a history is linearizable.
    Certificate(Certificate),
    /// A stretch of history that a check could not decide. It claims nothing, so there is nothing to confirm.
    UndecidedWindow(UndecidedWindow),
}

/// What came of checking a witness or a certificate again.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Verification {
    /// No order explains the witness's operations, or its leak is one. Holds the witness, with the culprit found afresh.
    Confirmed(Box<Witness>),
    /// Some order explains the witness's operations, or its two observations show no leak.
    Refuted,
    /// The certificate's order explains its operations.
    Valid,
    /// The certificate's order does not explain its operations, for this reason.
    Invalid(String),
    /// The check ran out of budget.
    Undecided(Reason),
    /// The model is not built in. See [`Commands`](crate::Commands) and [`UserModel::verify`].
    UnknownModel,
    /// The witness is [redacted](Witness::redacted), so there is nothing to check.
    Redacted,
    /// A model in Lua failed. Holds a sentence with the line and the cause.
    ModelFailed(String),
    /// The file was judged by another text than that of the script that was given. Holds what the given text makes of it.
    OtherModelText(Box<Verification>),
}

/// Why a file is not a witness, or not a certificate.
#[derive(Debug, thiserror::Error)]
#[error("{}", crate::escape::visible(.0))]
pub struct EvidenceError(pub(super) String);

impl Evidence {
    /// Reads the JSON of any of them.
    pub fn from_json(json: &[u8]) -> Result<Self, EvidenceError> {
        #[derive(Deserialize)]
        #[serde(expecting = "a JSON object with a `format`")]
        struct FormatFields {
            format: u64,
            kind: Option<String>,
        }

        if super::RunCertificate::is_begun_by(json) {
            let cause = "this is the certificate of a whole run, which can only be verified, and from a regular file";
            return Err(EvidenceError(cause.into()));
        }
        let text =
            crate::encoding::decode(json).map_err(|error| EvidenceError(error.to_string()))?;
        let not_a = |what| move |error| EvidenceError(format!("not a {what}: {error}"));
        let FormatFields { format, kind } =
            serde_json::from_str(&text).map_err(not_a("witness or a certificate"))?;
        let is_window = kind.as_deref() == Some(UNDECIDED_KIND);
        let latest = if kind.is_some() && !is_window { CERTIFICATE_FORMAT } else { WITNESS_FORMAT };
        if !(1..=u64::from(latest)).contains(&format) {
            return Err(EvidenceError(format!(
                "format {format} is not known; this release reads up to {latest}"
            )));
        }
        match kind {
            None => match serde_json::from_str::<Witness>(&text).map_err(not_a("witness"))? {
                witness
                    if witness.format > LEAK_FORMAT
                        || witness.is_leak() == (witness.format == LEAK_FORMAT) =>
                {
                    Ok(Self::Witness(witness))
                }
                _ => Err(EvidenceError(format!(
                    "not a witness: format {LEAK_FORMAT} has a `leak`, and no earlier one does"
                ))),
            },
            Some(_) if is_window => {
                UndecidedWindow::parse(&text).map(Self::UndecidedWindow).map_err(not_a("window"))
            }
            Some(_) => {
                serde_json::from_str(&text).map(Self::Certificate).map_err(not_a("certificate"))
            }
        }
    }

    /// The name of its model.
    pub fn model(&self) -> &str {
        match self {
            Self::Witness(witness) => witness.model(),
            Self::Certificate(certificate) => certificate.model(),
            Self::UndecidedWindow(window) => window.model(),
        }
    }
}

/// What can be judged against a model.
pub(super) trait Claim {
    fn judge(&self, decoder: &Decoder<'_>, meter: &mut Meter) -> Decoded<Verification>;

    /// Itself, if it is a witness.
    fn witness(&self) -> Option<&Witness> {
        None
    }

    /// The digest of the script that has judged it, if one has.
    fn model_sha256(&self) -> Option<&str> {
        self.witness()?.model_sha256.as_deref()
    }
}

impl Claim for Evidence {
    fn judge(&self, decoder: &Decoder<'_>, meter: &mut Meter) -> Decoded<Verification> {
        match self {
            Self::Witness(witness) => witness.judge(decoder, meter),
            Self::Certificate(certificate) => certificate.judge(decoder, meter),
            Self::UndecidedWindow(window) => Ok(Verification::Undecided(window.reason())),
        }
    }

    fn witness(&self) -> Option<&Witness> {
        if let Self::Witness(witness) = self { Some(witness) } else { None }
    }

    fn model_sha256(&self) -> Option<&str> {
        match self {
            Self::Witness(witness) => witness.model_sha256(),
            Self::Certificate(certificate) => certificate.model_sha256(),
            Self::UndecidedWindow(_) => None,
        }
    }
}

fn verify(
    claim: &dyn Claim,
    decoder: Option<Decoder<'_>>,
    budget: Budget,
) -> Result<Verification, EvidenceError> {
    match decoder {
        _ if claim.witness().is_some_and(|witness| witness.redacted.is_some()) => {
            Ok(Verification::Redacted)
        }
        None => Ok(Verification::UnknownModel),
        Some(decoder) => guarded(|| claim.judge(&decoder, &mut Meter::start(budget)))
            .unwrap_or(Ok(Verification::Undecided(Reason::Panic)))
            .map_err(EvidenceError),
    }
}

fn verify_builtin(
    claim: &dyn Claim,
    name: &str,
    budget: Budget,
) -> Result<Verification, EvidenceError> {
    // A script may have the name of a built-in model.
    if claim.model_sha256().is_some() {
        return verify(claim, None, budget);
    } else if name == REGULAR {
        return verify(claim, Some(Decoder::user(&any_regular())), budget);
    }
    let against =
        |model: Option<Builtin>| verify(claim, model.as_ref().map(Decoder::builtin), budget);
    match against(Builtin::named(name))? {
        // In a file, null may be an item, so a result of null does not show that a collection is empty. Elsewhere it does.
        Verification::Refuted if claim.witness().is_some_and(Witness::starts_from_any_state) => {
            against(Builtin::named(name).and_then(|model| model.without_null_items(false).ok()))
        }
        verification => Ok(verification),
    }
}

impl UserModel {
    /// As [`Evidence::verify`], against this model, whatever name the evidence gives.
    pub fn verify(
        &self,
        evidence: &Evidence,
        budget: Budget,
    ) -> Result<Verification, EvidenceError> {
        let instance = self.instance(Allowance::once(budget));
        let found = verify(evidence, Some(Decoder::user(&instance)), budget);
        let found = match instance.failure.describe(true) {
            Some(failure) => Ok(Verification::ModelFailed(failure)),
            None => found,
        }?;
        let is_other = evidence.model_sha256().is_some_and(|it| Some(it) != instance.text_digest());
        Ok(if is_other { Verification::OtherModelText(Box::new(found)) } else { found })
    }
}

macro_rules! verifiable {
    ($($(#[$doc:meta])* $claim:ident),*) => {$(
        impl $claim {
            $(#[$doc])*
            ///
            /// The start states are taken on trust: they are what the evidence says of the earlier history.
            pub fn verify(&self, budget: Budget) -> Result<Verification, EvidenceError> {
                verify_builtin(self, self.model(), budget)
            }

            /// As [`verify`](Self::verify), against a model of yours, whatever name it gives.
            pub fn verify_with<M>(&self, model: &M, budget: Budget) -> Result<Verification, EvidenceError>
            where
                M: Model<State: DeserializeOwned, Op: DeserializeOwned, Ret: DeserializeOwned>,
            {
                verify(self, Some(Decoder { model, codec: &SerdeCodec::of(model) }), budget)
            }
        }
    )*};
}

verifiable! {
    /// Checks it against the built-in model that it names.
    Evidence,
    /// Judges its operations against its built-in model with the certifier, and finds the culprit afresh.
    Witness,
    /// Replays its order on its built-in model, in time close to linear.
    Certificate
}

impl Witness {
    /// Reads the JSON of a dump.
    pub fn from_json(json: &[u8]) -> Result<Self, EvidenceError> {
        match Evidence::from_json(json)? {
            Evidence::Witness(witness) => Ok(witness),
            Evidence::Certificate(_) => {
                Err(EvidenceError("not a witness, but a certificate".into()))
            }
            Evidence::UndecidedWindow(_) => {
                Err(EvidenceError("not a witness, but an undecided window".into()))
            }
        }
    }
}

impl Certificate {
    /// Reads its JSON.
    pub fn from_json(json: &[u8]) -> Result<Self, EvidenceError> {
        match Evidence::from_json(json)? {
            Evidence::Certificate(certificate) => Ok(certificate),
            Evidence::Witness(_) => Err(EvidenceError("not a certificate, but a witness".into())),
            Evidence::UndecidedWindow(_) => {
                Err(EvidenceError("not a certificate, but an undecided window".into()))
            }
        }
    }
}
