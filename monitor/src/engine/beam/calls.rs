//! Taking a call into the beam.

use super::counter;
use super::path::{Beam, Running};
use super::timeline::{Planner, Timeline};

/// Notes the call of the next operation, and gives it if it is going to end and can matter.
pub(super) fn admit(beam: &mut Beam, timeline: &Timeline) -> Option<Running> {
    let (position, known) = (beam.called, *timeline.get(beam.called));
    beam.called += 1;
    if known.handle.is_pending() || (known.is_read() && !known.handle.has_result) {
        return None;
    }
    let running = looking_ahead(
        Running { slot: beam.occupied.first_gap(), position, known, reach: 0, limit: 0 },
        timeline,
    );
    beam.occupied.insert(running.slot);
    let at = beam.running.partition_point(|other| {
        (other.known.handle.end, other.known.hint) <= (known.handle.end, known.hint)
    });
    beam.running.insert(at, running);
    Some(running)
}

/// `running`, with what `timeline` says of it by now.
pub(super) fn looking_ahead(mut running: Running, timeline: &Timeline) -> Running {
    running.known = *timeline.get(running.position);
    running.reach = timeline.after(running.known.handle.end);
    if timeline.planner == Planner::Counter && running.known.adds > 0 {
        running.limit = counter::limit(timeline, &running);
    }
    running
}
