//! Judging a stored witness afresh.

use foldhash::{HashMap, HashSet};

use super::claim::{Claim, Verification};
use super::decoder::{Decoded, Decoder, TimeRanks};
use crate::budget::Meter;
use crate::erased::{Excerpt, Opaque, Projection, Start};
use crate::history::{NEVER, in_order};
use crate::witness::{StoredStart, Witness, find_culprit, longest_order};

impl Claim for Witness {
    fn judge(&self, decoder: &Decoder<'_>, meter: &mut Meter) -> Decoded<Verification> {
        if let Some(leak) = &self.leak {
            return self.judge_leak(leak, decoder, meter);
        }
        let (model, clock) = (decoder.model, TimeRanks::of(&self.operations, self.until));
        let keys = decoder.keys(&self.operations, &clock)?;
        let starts = match &self.start {
            None => vec![(Some(model.initial()), None)],
            Some(starts) if starts.is_empty() => return Err("`start` lists no state".into()),
            Some(_) if keys.len() > 1 => {
                return Err("`start` describes one key, but the operations have several".into());
            }
            Some(_) if self.starts_from_any_state() && model.is_condition() => {
                return Err("a condition cannot start from any state".into());
            }
            Some(starts) => starts
                .iter()
                .map(|it| Ok(((!it.any).then(|| decoder.state(&it.state)).transpose()?, Some(it))))
                .collect::<Decoded<_>>()?,
        };

        let mut verification = Verification::Refuted;
        for (positions, operations) in keys {
            // A position past the last operation says nothing about any of them.
            let places: HashMap<usize, usize> = positions.iter().copied().zip(0..).collect();
            let among =
                |listed: &[usize]| listed.iter().filter_map(|it| places.get(it).copied()).collect();
            let start = |(state, stored): &(Option<Opaque>, Option<&StoredStart>)| Start {
                state: state.clone(),
                applied: stored.map_or_else(Vec::new, |it| among(&it.applied)),
                optional: stored.map_or_else(Vec::new, |it| among(&it.optional)),
            };
            let (starts, until) =
                (starts.iter().map(start).collect(), self.until.map_or(NEVER, |it| clock.rank(it)));
            let mut excerpt = Excerpt {
                starts,
                is_complete: true,
                stock: None,
                checkpoint: self.checkpoint,
                operations,
                until,
            };
            check_straddling(&excerpt)?;
            let find = |part| {
                Projection::find(model, &excerpt.operations, part)
                    .ok_or("no operation touches `part`")
            };
            let projection = self.part.as_ref().map(find).transpose()?;
            let model = projection.as_ref().map_or(model, |projection| projection);
            match find_culprit(model, &excerpt, meter) {
                Ok(None) => {}
                Err(reason) => verification = Verification::Undecided(reason),
                Ok(Some(culprit)) => {
                    excerpt.until = excerpt.operations[culprit.position].end();
                    let mut order = longest_order(model, &excerpt, meter);
                    order
                        .iter_mut()
                        .flat_map(|it| &mut it.steps)
                        .for_each(|it| it.operation = positions[it.operation]);
                    let (at, mut confirmed) = (Some(positions[culprit.position]), self.clone());
                    // What rests on the whole history cannot be found afresh, and holds only for the culprit that it was found for.
                    if std::mem::replace(&mut confirmed.culprit, at) != at {
                        (confirmed.allowed, confirmed.last_change) = Default::default();
                    }
                    if !self.abridged {
                        confirmed.allowed = culprit.allowed.iter().map(Opaque::to_json).collect();
                    }
                    return Ok(Verification::Confirmed(Box::new(Witness { order, ..confirmed })));
                }
            }
        }
        Ok(verification)
    }

    fn witness(&self) -> Option<&Witness> {
        Some(self)
    }
}

/// An operation cannot straddle the start if it was called after one that does not had returned.
fn check_straddling(excerpt: &Excerpt) -> Decoded<()> {
    let operations = &excerpt.operations;
    let returns = in_order(operations.iter().map(|operation| operation.end()));
    for Start { applied, optional, .. } in &excerpt.starts {
        let straddling: HashSet<usize> = applied.iter().chain(optional).copied().collect();
        if let Some(&first) = returns.iter().find(|at| !straddling.contains(at))
            && straddling.iter().any(|&at| operations[at].call > operations[first].end())
        {
            return Err(
                "`start` lists an operation that is called only after another has run".into()
            );
        }
    }
    Ok(())
}
