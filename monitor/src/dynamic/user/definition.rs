//! A model as the user gives it, and what can go wrong in it.

use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;

use super::codec::SerdeCodec;
use super::instance::UserInstance;
use crate::budget::Budget;
use crate::model::Model;

/// A model of your own, for histories in files, for posted events and for stored witnesses.
///
/// Any [`Model`] converts into one, if serde can read its operations, results and states. A history's `f` is then the
/// variant of the operation, and its input has the variant's fields. With the feature `lua`, a script makes one too.
///
/// ```
/// # use linmon_monitor as linmon;
/// use linmon::{FileCheck, Model, Verdict};
///
/// #[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
/// #[serde(rename_all = "lowercase")]
/// enum TicketsOp {
///     Take(u64),
/// }
///
/// struct Tickets;
///
/// impl Model for Tickets {
///     type State = u64;
///     type Op = TicketsOp;
///     type Ret = u64;
///
///     fn initial(&self) -> u64 {
///         0
///     }
///
///     fn step(&self, next: &mut u64, TicketsOp::Take(count): &TicketsOp) -> u64 {
///         std::mem::replace(next, *next + count)
///     }
/// }
///
/// let history = r#"
///     {"process":0, "f":"take", "input":2, "output":0, "call":1, "return":2}
///     {"process":1, "f":"take", "input":1, "output":1, "call":3, "return":4}
/// "#;
/// let outcome = FileCheck::with_model(Tickets).check_reader(history.as_bytes())?;
/// assert_eq!(outcome.verdict(), Verdict::Violation);
/// # Ok::<(), linmon::FileError>(())
/// ```
#[derive(Clone)]
pub struct UserModel(pub(crate) Arc<dyn Definition>);

/// What every check against one model has in common.
pub(crate) trait Definition: Send + Sync {
    fn name(&self) -> &str;

    /// The text of a script.
    #[cfg(feature = "http")]
    fn text(&self) -> Option<&str> {
        None
    }

    /// The model for one check.
    fn instance(self: Arc<Self>, allowance: Allowance) -> UserInstance;
}

impl UserModel {
    /// What a registration and a witness call it: [`Model::name`], or the name of a script.
    pub fn name(&self) -> &str {
        self.0.name()
    }

    pub(crate) fn instance(&self, allowance: Allowance) -> UserInstance {
        self.0.clone().instance(allowance)
    }
}

impl<M> From<M> for UserModel
where
    M: Model<State: DeserializeOwned, Op: DeserializeOwned, Ret: DeserializeOwned>,
{
    fn from(model: M) -> Self {
        let codec = Arc::new(SerdeCodec::of(&model));
        Self(Arc::new(UserInstance::new(Arc::new(model), codec)))
    }
}

/// A model in Rust keeps nothing for a check, so one instance serves them all.
impl Definition for UserInstance {
    fn name(&self) -> &str {
        Model::name(self)
    }

    fn instance(self: Arc<Self>, _: Allowance) -> UserInstance {
        Arc::unwrap_or_clone(self)
    }
}

impl fmt::Debug for UserModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("UserModel").field(&self.name()).finish()
    }
}

/// What a script may take during one check.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "lua"), expect(dead_code))]
pub(crate) struct Allowance {
    pub(crate) memory: usize,
    pub(crate) deadline: Option<Instant>,
    /// Whether the events are posted. A request that the script fails on is refused then, and leaves no trace.
    pub(crate) is_posted: bool,
}

impl Allowance {
    /// A check gets this long to stop by itself, with its own account of why, before its script is stopped.
    const GRACE: Duration = Duration::from_secs(2);

    /// For a check that begins now, and has `budget` in all.
    pub(crate) fn once(budget: Budget) -> Self {
        let deadline = Instant::now().checked_add(budget.time.saturating_add(Self::GRACE));
        Self { memory: budget.memory, deadline, is_posted: false }
    }

    /// For a posted object, whose check never ends.
    #[cfg(feature = "http")]
    pub(crate) fn posted(budget: Budget) -> Self {
        Self { memory: budget.memory, deadline: None, is_posted: true }
    }
}

/// Where and why a script failed.
#[derive(Clone, Debug)]
pub(crate) struct ModelFailure {
    /// The file and the line.
    pub(crate) place: String,
    pub(crate) cause: String,
    /// Whether the script has put `cause` together, perhaps from the values of a history.
    pub(crate) may_have_values: bool,
}

impl ModelFailure {
    pub(crate) fn describe(&self, shows_values: bool) -> String {
        let cause = match self.may_have_values && !shows_values {
            true => "it raised an error, whose text may have values and is left out",
            false => &self.cause,
        };
        format!(
            "the model failed at {}",
            crate::escape::visible(&format!("{}: {cause}", self.place))
        )
    }
}

/// The first failure of a script in one check.
#[derive(Clone, Debug, Default)]
pub(crate) struct FailureSlot(pub(crate) Arc<OnceLock<ModelFailure>>);

impl FailureSlot {
    pub(crate) fn describe(&self, shows_values: bool) -> Option<String> {
        self.0.get().map(|failure| failure.describe(shows_values))
    }
}
