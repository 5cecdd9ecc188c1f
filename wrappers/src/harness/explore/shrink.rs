//! Takes operations out of a failing script for as long as some schedule still fails.

use super::execution::Script;

/// A script from which no thread and no operation can be left out, with its failure. `fails` looks for a failing schedule.
pub(super) fn shrink<O: Clone, F>(
    mut script: Script<O>,
    mut failure: F,
    mut fails: impl FnMut(&Script<O>) -> Option<F>,
) -> (Script<O>, F) {
    loop {
        let found = smaller(&script).find_map(|candidate| Some((fails(&candidate)?, candidate)));
        let Some(found) = found else { return (script, failure) };
        (failure, script) = found;
    }
}

/// The scripts that lack a run of one thread's operations: first the whole, then halves, and last single operations.
fn smaller<O: Clone>(script: &Script<O>) -> impl Iterator<Item = Script<O>> {
    let longest = script.iter().map(Vec::len).max().unwrap_or(0);
    let lengths =
        std::iter::successors(Some(longest), |&length| (length > 1).then(|| length.div_ceil(2)));
    let runs = lengths.flat_map(move |length| {
        let threads = script.iter().enumerate().filter(move |(_, ops)| ops.len() >= length.max(1));
        threads.flat_map(move |(thread, ops)| {
            (0..=ops.len() - length)
                .step_by(length)
                .map(move |start| (thread, start..start + length))
        })
    });
    let without = |(thread, run): (usize, std::ops::Range<usize>)| {
        let mut script = script.clone();
        script[thread].drain(run);
        script.retain(|ops| !ops.is_empty());
        script
    };
    runs.map(without).filter(|script| !script.is_empty())
}

#[cfg(test)]
mod tests {
    use super::shrink;

    #[test]
    fn only_the_operations_that_the_failure_needs_are_left() {
        let script = vec![(0..7).collect(), (7..9).collect(), (9..20).collect()];
        let fails = |script: &Vec<Vec<u8>>| {
            [6, 10, 17]
                .iter()
                .all(|needed| script.concat().contains(needed))
                .then(|| script.concat().len())
        };
        assert_eq!(shrink(script, 20, fails), (vec![vec![6], vec![10, 17]], 3));
    }
}
