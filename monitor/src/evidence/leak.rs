//! Judging a stored leak afresh.

use super::claim::Verification;
use super::decoder::{Decoded, Decoder, TimeRanks};
use crate::budget::Meter;
use crate::erased::{AnyOperation, Excerpt, Start};
use crate::witness::{
    Interval, Leak, SightedKey, Span, StoredStart, Witness, busy_until, state_throughout,
};

impl Witness {
    /// Confirms that both observations of `leak` were at moments of its guarantee, in one state, and of different memory.
    pub(super) fn judge_leak(
        &self,
        leak: &Leak,
        decoder: &Decoder<'_>,
        meter: &mut Meter,
    ) -> Decoded<Verification> {
        let (model, clock) = (decoder.model, TimeRanks::of(&self.operations, None));
        let [first, second] = &leak.sightings;
        if model.is_condition() {
            return Err("a condition has no state to observe".into());
        }
        if !first.keys.iter().map(|it| &it.key).eq(second.keys.iter().map(|it| &it.key)) {
            return Err("the two sightings list different keys".into());
        }
        let mut states = [Vec::new(), Vec::new()];
        for (sighting, states) in leak.sightings.iter().zip(&mut states) {
            let Interval { call, returned, .. } = *self.listed(sighting.observation)?;
            let returned = returned.filter(|&time| time >= call);
            let end = clock.rank(returned.ok_or("an observation has no end after its beginning")?);
            let span = Span { begin: clock.rank(call), end };
            let disturbs = |it: &AnyOperation| {
                it.call <= span.end
                    && busy_until(it) >= span.begin
                    && leak.independence.is_suspended_by(model, it)
            };
            for key in &sighting.keys {
                let history = self.history_of(key, decoder, &clock)?;
                match state_throughout(model, &history, span, meter) {
                    Ok(Some(state)) if !history.operations.iter().any(disturbs) => {
                        states.push(state)
                    }
                    Ok(_) => return Ok(Verification::Refuted),
                    Err(reason) => return Ok(Verification::Undecided(reason)),
                }
            }
        }
        if states[0] != states[1]
            || self.listed(first.observation)?.output == self.listed(second.observation)?.output
        {
            return Ok(Verification::Refuted);
        }
        let keys = first.keys.iter().zip(&states[0]);
        let state = Leak::describe_state(
            keys.map(|(it, state)| (it.key.clone(), state.to_json())).collect(),
        );
        let leak = Some(Box::new(Leak { state, ..leak.clone() }));
        let culprit = Some(second.observation);
        Ok(Verification::Confirmed(Box::new(Self { leak, culprit, ..self.clone() })))
    }

    fn listed(&self, position: usize) -> Decoded<&Interval> {
        self.operations.get(position).ok_or_else(|| format!("there is no operation {position}"))
    }

    fn history_of(
        &self,
        key: &SightedKey,
        decoder: &Decoder<'_>,
        clock: &TimeRanks,
    ) -> Decoded<Excerpt> {
        let operation = |&position: &usize| {
            let decoded = decoder.operation(self.listed(position)?, &|time| clock.rank(time));
            decoded.map_err(|cause| format!("operation {position}: {cause}"))
        };
        let start = |StoredStart { state, any, applied, optional }: &StoredStart| {
            if applied.iter().chain(optional).any(|&at| at >= key.operations.len()) {
                return Err("`start` names an operation that is not there".to_owned());
            }
            let state = (!any).then(|| decoder.state(state)).transpose()?;
            Ok(Start { state, applied: applied.clone(), optional: optional.clone() })
        };
        let operations = key.operations.iter().map(operation).collect::<Decoded<_>>()?;
        let starts = key.start.iter().map(start).collect::<Decoded<_>>()?;
        Ok(Excerpt { starts, ..Excerpt::new([], operations) })
    }
}
