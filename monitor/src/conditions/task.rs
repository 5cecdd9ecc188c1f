use serde::{Deserialize, Serialize};

use super::{Condition, Effort};
use crate::budget::Reason;
use crate::model::Data;

/// A problem in which each process has one input and comes to one output.
pub trait Task: Send + Sync + 'static {
    /// What a process starts with: its one operation.
    type Input: Data;
    /// What it decides.
    type Output: Data;

    /// How many processes there are.
    fn processes(&self) -> usize;

    /// Whether the outputs so far are legal when only these processes have begun. Each output comes
    /// with the position of its process's input.
    ///
    /// What is legal has to stay so with more inputs, with fewer outputs, and in any order of either.
    fn allows(&self, inputs: &[Self::Input], outputs: &[(usize, Self::Output)]) -> bool;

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
}

impl<T: Task> Condition for OneShot<T> {
    type State = Round<T::Input, T::Output>;
    type Op = T::Input;
    type Ret = T::Output;

    fn initial(&self) -> Self::State {
        Round { inputs: Vec::new(), outputs: Vec::new() }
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
        let Round { inputs, outputs } = round;
        let mut is_open = vec![true; inputs.len()];
        outputs.iter().for_each(|(process, _)| is_open[*process] = false);
        let process =
            (0..inputs.len()).filter(|&at| is_open[at]).nth(open).ok_or(Reason::Disagreement)?;
        outputs.push((process, output.clone()));
        effort.step(0).map(|()| self.0.allows(inputs, outputs))
    }

    fn is_concluded(&self, round: &Self::State) -> bool {
        [round.inputs.len(), round.outputs.len()] == [self.0.processes(); 2]
    }

    fn name(&self) -> &str {
        self.0.name()
    }
}
