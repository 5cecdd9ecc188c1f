//! Which models have the operations of a history.

use super::error::{FileError, ReadError};
use super::job::FileJob;
use crate::dynamic::Builtin;

/// How many records are looked at.
const SAMPLE: u64 = 5000;

impl FileJob<'_> {
    /// A model that has the history's own names leaves out those that only have their synonyms. If the history
    /// cannot be read at all, this is the error that every model gives.
    pub(super) fn fitting_models(&mut self) -> Result<Vec<&'static str>, FileError> {
        let (mut fits, mut errors) = (Vec::new(), Vec::new());
        for &name in Builtin::NAMES {
            let Ok(setup) = self.options.setup(&name.replace(":N", ":1").replace(":T", ":i64"))
            else {
                continue;
            };
            (self.setup, self.conventions) = (setup, self.options.conventions);
            let guessed = self.read(|reader, _| {
                reader.stop_after(SAMPLE);
                reader.skip_rest().map(|()| reader.parser().has_guessed_names())
            });
            match guessed {
                Ok(has_guessed) => fits.push((name, has_guessed)),
                Err(ReadError::Bad(error)) => errors.push(error),
                Err(interruption) => return Err(interruption.into()),
            }
        }
        if fits.is_empty()
            && errors.windows(2).all(|pair| pair[0].to_string() == pair[1].to_string())
        {
            return errors.pop().map_or(Ok(Vec::new()), Err);
        }
        let has_exact = fits.iter().any(|(_, has_guessed)| !has_guessed);
        Ok(fits
            .into_iter()
            .filter(|(_, has_guessed)| *has_guessed != has_exact)
            .map(|(name, _)| name)
            .collect())
    }
}
