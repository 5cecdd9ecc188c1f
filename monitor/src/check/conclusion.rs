//! From the reason why an engine stops to a certified violation, if there is one.

use crate::budget::Reason;
use crate::engine::{Pace, Selector, Stop, Workspace};
use crate::erased::{Excerpt, Opaque};
use crate::witness::Case;

/// Why the check of a key ends.
pub(super) enum Conclusion {
    Violation(Box<Case>),
    Undecided(Reason),
}

/// Judges the returns before `horizon` of `key`, whose history `selector` has, in one of so many `parts` of the
/// remaining time.
pub(super) fn judge(
    key: &Opaque,
    selector: &mut Selector,
    horizon: u64,
    pace: Pace,
    parts: u32,
    workspace: &mut Workspace,
) -> Result<(), Conclusion> {
    workspace.meter.share(parts);
    while let Err(stop) = selector.advance(horizon, pace, workspace) {
        workspace.shrink();
        let (model, meter) = (selector.store().model(), &mut workspace.meter);
        let case = match stop {
            Stop::Rejected(excerpts) => {
                // A suspected violation is worth more time than a search, however much that has had.
                meter.share(parts.min(2));
                Case::certify(model, key, &excerpts, &selector.window(), meter)
            }
            Stop::Stuck { suspects, horizon, reason } => {
                let window = Excerpt { until: horizon.saturating_sub(1), ..selector.window() };
                match (Case::refute(model, key, &window, &suspects, meter), reason) {
                    (Some(case), _) => Ok(case),
                    (None, Some(reason)) => Err(reason),
                    (None, None) => continue,
                }
            }
            Stop::Spent(reason) => Err(reason),
            // The selector hands a declined history to another engine.
            Stop::Declined => Err(Reason::Disagreement),
        };
        return Err(
            case.map_or_else(Conclusion::Undecided, |case| Conclusion::Violation(Box::new(case)))
        );
    }
    Ok(())
}
