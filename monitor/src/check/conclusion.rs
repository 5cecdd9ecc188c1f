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

/// Judges the returns before `horizon` of `key`, whose history `selector` has.
pub(super) fn judge(
    key: &Opaque,
    selector: &mut Selector,
    horizon: u64,
    pace: Pace,
    workspace: &mut Workspace,
) -> Result<(), Conclusion> {
    while let Err(stop) = selector.advance(horizon, pace, workspace) {
        workspace.shrink();
        let (model, meter) = (selector.store().model(), &mut workspace.meter);
        let case = match stop {
            Stop::Rejected(excerpts) => {
                // Other keys have had their share of the time. A violation may take the rest.
                meter.share(false);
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
