//! From the reason why an engine stopped to a certified violation, if there is one.

use crate::budget::{Meter, Reason};
use crate::engine::{Selector, Stop};
use crate::erased::{Excerpt, Opaque};
use crate::witness::Case;

/// The violation behind `stop`, or why the history of `key` stays undecided.
pub(super) fn conclude(
    key: &Opaque,
    selector: &Selector,
    stop: Stop,
    meter: &mut Meter,
) -> Result<Case, Reason> {
    let model = selector.store().model();
    match stop {
        Stop::Rejected(excerpts) => Case::certify(model, key, &excerpts, &selector.window(), meter),
        Stop::Stuck { suspects, horizon, reason } => {
            let window = Excerpt { until: horizon.saturating_sub(1), ..selector.window() };
            Case::refute(model, key, &window, &suspects, meter).ok_or(reason)
        }
        Stop::Spent(reason) => Err(reason),
        // The selector hands a declined history to another engine.
        Stop::Declined => Err(Reason::Disagreement),
    }
}
