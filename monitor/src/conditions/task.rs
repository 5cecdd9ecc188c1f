use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use super::{Condition, Effort};
use crate::budget::Reason;
use crate::model::{Data, Resume};

/// A problem in which each process has one input and comes to one output.
pub trait Task: Send + Sync + 'static {
    /// What a process starts with: its one operation.
    type Input: Data;
    /// What it decides.
    type Output: Data;

    /// How many processes there are. After a gap, a run with this many inputs is taken to miss none.
    fn processes(&self) -> usize;

    /// Whether the outputs so far are legal when only these processes have begun. Each output comes
    /// with the position of its process's input.
    ///
    /// What is legal has to stay so with more inputs, with fewer outputs, and in any order of either.
    fn allows(&self, inputs: &[Self::Input], outputs: &[(usize, Self::Output)]) -> bool;

    /// Whether any inputs at all would allow these outputs together. After a gap, this is all that a run is held to until
    /// the input of every process has been seen.
    fn are_compatible(&self, _outputs: &[&Self::Output]) -> bool {
        true
    }

    /// Its name in witnesses.
    fn name(&self) -> &str {
        std::any::type_name::<Self>()
    }
}

/// One run of a [`Task`]. It is judged at each output, on the inputs given by then, so a process that
/// decides what is proposed only later is caught.
///
/// Once every process has finished, the run is [concluded](crate::Outcome::concluded).
#[derive(Clone, Debug, Default)]
pub struct OneShot<T>(pub T);

/// How far a [`OneShot`] has got.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Round<I, O> {
    inputs: Vec<I>,
    outputs: Vec<(usize, O)>,
    /// If this is there, some inputs may have been lost in a gap.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    gap: Option<SinceGap>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct SinceGap {
    /// How many inputs show that none was lost, if any number does.
    processes: Option<usize>,
    /// For each output, how many inputs there were by then.
    begun: Vec<usize>,
}

impl<T: Task> Condition for OneShot<T> {
    type State = Round<T::Input, T::Output>;
    type Op = T::Input;
    type Ret = T::Output;

    fn initial(&self) -> Self::State {
        Round { inputs: Vec::new(), outputs: Vec::new(), gap: None }
    }

    fn call(&self, round: &mut Self::State, input: &T::Input, _: Option<&T::Output>) {
        round.inputs.push(input.clone());
    }

    fn answer(
        &self,
        round: &mut Self::State,
        open: usize,
        output: &T::Output,
        mut effort: Effort<'_>,
    ) -> Result<bool, Reason> {
        let Round { inputs, outputs, gap } = round;
        let mut is_open = vec![true; inputs.len()];
        outputs.iter().for_each(|(process, _)| is_open[*process] = false);
        let process =
            (0..inputs.len()).filter(|&at| is_open[at]).nth(open).ok_or(Reason::Disagreement)?;
        outputs.push((process, output.clone()));
        effort.step(0)?;
        let Some(SinceGap { processes, begun }) = gap else {
            return Ok(self.0.allows(inputs, outputs));
        };
        begun.push(inputs.len());
        if *processes != Some(inputs.len()) {
            return Ok(self.0.are_compatible(&Vec::from_iter(outputs.iter().map(|(_, it)| it))));
        }
        // Nothing was lost, so each output can be judged after all.
        let mut moments = begun.iter().zip(1..);
        let is_allowed =
            moments.all(|(&begun, ended)| self.0.allows(&inputs[..begun], &outputs[..ended]));
        *gap = None;
        Ok(is_allowed)
    }

    fn resume(
        &self,
        input: &T::Input,
        output: &T::Output,
        overlapping: &[&T::Input],
    ) -> Resume<Self::State> {
        let inputs: Vec<_> = [input].iter().chain(overlapping).map(|&it| it.clone()).collect();
        // An operation that outlasts a gap can be in the history twice, and must not stand in for one that was lost.
        let are_distinct = HashSet::from_iter(overlapping).len() == overlapping.len();
        let processes = are_distinct.then(|| self.0.processes());
        let gap = Some(SinceGap { processes, begun: vec![inputs.len()] });
        Resume::At(Round { inputs, outputs: vec![(0, output.clone())], gap })
    }

    fn is_concluded(&self, round: &Self::State) -> bool {
        [round.inputs.len(), round.outputs.len()] == [self.0.processes(); 2]
    }

    fn name(&self) -> &str {
        self.0.name()
    }
}
