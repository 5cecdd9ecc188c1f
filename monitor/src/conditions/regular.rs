//! Regular registers.

use serde::{Deserialize, Serialize};

use super::{Condition, Effort};
use crate::budget::Reason;
use crate::model::{Data, Resume};
use crate::models::{RegisterOp, Reply};

/// A register that holds this value at first, and whose every read returns the value of a write that immediately precedes
/// it or overlaps it: Definition 71 of Hu and Toueg. So during a write, one read may get the new value and a later one the old.
///
/// The definition is for one writer. With more, a write immediately precedes a read unless another lies wholly between them.
///
/// ```
/// # use linmon_monitor as linmon;
/// use linmon::conditions::{Conditional, Regular};
/// use linmon::models::{Register, RegisterOp, Reply};
/// use linmon::{Budget, Operation, Verdict, check};
///
/// // write(1)  |-------------|
/// // read        |--| 1
/// // read              |--| 0
/// let history = [
///     Operation::completed(0, RegisterOp::Write(1), Reply::Done, 0, 9),
///     Operation::completed(1, RegisterOp::Read, Reply::Value(1), 1, 2),
///     Operation::completed(2, RegisterOp::Read, Reply::Value(0), 3, 4),
/// ];
/// let budget = Budget::default();
/// assert_eq!(check(Register::new(0), history.clone(), budget).verdict(), Verdict::Violation);
/// assert_eq!(check(Conditional(Regular(0)), history, budget).verdict(), Verdict::Linearizable);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Regular<T>(pub T);

pub(crate) const REGULAR: &str = "regular";

/// What a [`Regular`] remembers.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct RegularState<T> {
    /// The values of the finished writes that no finished write follows, in the order of their returns.
    latest: Vec<T>,
    /// The open operations, in the order of their calls.
    open: Vec<OpenAccess<T>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum OpenAccess<T> {
    /// It was called after the first `follows` of the latest writes had returned.
    Write { value: T, follows: usize },
    /// A read that a write explains, or that will not return.
    Read,
    /// A read that is going to return this value, for which it has had no write so far.
    UnexplainedRead(T),
}

impl<T: Data> Condition for Regular<T> {
    type State = RegularState<T>;
    type Op = RegisterOp<T>;
    type Ret = Reply<T>;

    fn initial(&self) -> RegularState<T> {
        RegularState { latest: vec![self.0.clone()], open: Vec::new() }
    }

    fn call(&self, state: &mut RegularState<T>, op: &RegisterOp<T>, result: Option<&Reply<T>>) {
        let RegularState { latest, open } = state;
        let access = match (op, result) {
            (RegisterOp::Write(value), _) => {
                for access in open.iter_mut() {
                    if matches!(access, OpenAccess::UnexplainedRead(read) if read == value) {
                        *access = OpenAccess::Read;
                    }
                }
                OpenAccess::Write { value: value.clone(), follows: latest.len() }
            }
            (RegisterOp::Read, Some(Reply::Value(read))) => {
                let writes_it =
                    |it: &_| matches!(it, OpenAccess::Write { value, .. } if value == read);
                match latest.contains(read) || open.iter().any(writes_it) {
                    true => OpenAccess::Read,
                    false => OpenAccess::UnexplainedRead(read.clone()),
                }
            }
            (RegisterOp::Read, _) => OpenAccess::Read,
        };
        open.push(access);
    }

    fn answer(
        &self,
        state: &mut RegularState<T>,
        at: usize,
        result: &Reply<T>,
        _: Effort<'_>,
    ) -> Result<bool, Reason> {
        let RegularState { latest, open } = state;
        Ok(match (at < open.len()).then(|| open.remove(at)).ok_or(Reason::Disagreement)? {
            OpenAccess::Write { value, follows: overwritten } => {
                latest.drain(..overwritten.min(latest.len()));
                latest.push(value);
                for access in open {
                    if let OpenAccess::Write { follows, .. } = access {
                        *follows = follows.saturating_sub(overwritten);
                    }
                }
                *result == Reply::Done
            }
            OpenAccess::Read => matches!(result, Reply::Value(_)),
            OpenAccess::UnexplainedRead(_) => false,
        })
    }

    /// A write follows every write that does not overlap it. A read shows nothing, since it may be of an old value.
    fn resume(
        &self,
        op: &RegisterOp<T>,
        _: &Reply<T>,
        overlapping: &[&RegisterOp<T>],
    ) -> Resume<RegularState<T>> {
        let RegisterOp::Write(value) = op else { return Resume::NotYet };
        let access = |op: &&RegisterOp<T>| match op {
            RegisterOp::Write(value) => OpenAccess::Write { value: value.clone(), follows: 0 },
            RegisterOp::Read => OpenAccess::Read,
        };
        Resume::At(RegularState {
            latest: vec![value.clone()],
            open: overlapping.iter().map(access).collect(),
        })
    }

    fn name(&self) -> &str {
        REGULAR
    }
}
