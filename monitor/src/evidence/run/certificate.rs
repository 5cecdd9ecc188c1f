//! A file that holds the certificate of a whole run, and the choice of its model.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::erased_model::{AnyData, ModelBehindPointer};
use super::replay::{Conversions, RunVerification, replay};
use crate::budget::Budget;
use crate::conditions::REGULAR;
use crate::dynamic::Builtin;
use crate::erased::{AnyModel, Opaque};
use crate::evidence::decoder::{ANY_REGULAR, Decoded, Decoder};
use crate::evidence::{EvidenceError, Verification};
use crate::model::Model;
use crate::witness::{RUN_FORMAT, RUN_KIND, RunHeader};

/// The most bytes that a header may have.
const LONGEST_HEADER: u64 = 16 << 20;

/// The certificate of a live object's whole run, in a file that a monitor has written.
///
/// It is the object's history, with its gaps marked and a digest at the end. Verifying reads it once, in flat memory, and
/// checks it as the monitor did, from the state that the file's header gives as `initial`.
#[derive(Clone, Debug)]
pub struct RunCertificate {
    path: PathBuf,
    model: String,
}

impl RunCertificate {
    /// Reads the header. `None` means that `path` is some other kind of file, such as a witness or a pipe.
    pub fn open(path: impl AsRef<Path>) -> Result<Option<Self>, EvidenceError> {
        let path = path.as_ref().to_owned();
        if !path.metadata().map_err(|error| EvidenceError(error.to_string()))?.is_file() {
            return Ok(None);
        }
        let model = reading(&path, Self::model_in)?;
        Ok(model.map(|model| Self { path, model }))
    }

    /// Whether a file that begins with `bytes` is meant to be one.
    pub(crate) fn is_begun_by(bytes: &[u8]) -> bool {
        let mark = format!(r#","kind":"{RUN_KIND}","#);
        memchr::memmem::find(&bytes[..bytes.len().min(64)], mark.as_bytes()).is_some()
    }

    /// The name of the model in the header of `input`, if that is a run's certificate.
    pub(crate) fn model_in(input: &mut dyn BufRead) -> Decoded<Option<String>> {
        #[derive(serde::Deserialize)]
        struct Version {
            format: u64,
        }

        let mut line = Vec::new();
        input
            .take(LONGEST_HEADER)
            .read_until(b'\n', &mut line)
            .map_err(|error| error.to_string())?;
        if !Self::is_begun_by(&line) {
            return Ok(None);
        }
        let damaged =
            |error| format!("the header of the certificate is cut off or altered: {error}");
        match serde_json::from_slice(&line).map_err(damaged)? {
            Version { format: RUN_FORMAT } => serde_json::from_slice(&line)
                .map(|RunHeader { model, .. }| Some(model))
                .map_err(damaged),
            Version { format } => {
                Err(format!("format {format} is not known; this release reads up to {RUN_FORMAT}"))
            }
        }
    }

    /// The name of its model.
    pub fn model(&self) -> &str {
        &self.model
    }

    /// Checks it against the built-in model that it names.
    pub fn verify(&self, budget: Budget) -> Result<RunVerification, EvidenceError> {
        reading(&self.path, |input| Self::verify_builtin(input, &self.model, budget))
    }

    /// As [`verify`](Self::verify), against a model of yours, whatever name it gives.
    pub fn verify_with<M>(&self, model: M, budget: Budget) -> Result<RunVerification, EvidenceError>
    where
        M: Model<State: DeserializeOwned, Op: DeserializeOwned, Ret: DeserializeOwned>,
    {
        let model = Arc::new(model);
        reading(&self.path, |input| {
            replay_erased(input, model.clone(), &Decoder::with_serde(&*model), budget)
        })
    }

    pub(crate) fn verify_builtin(
        input: &mut dyn BufRead,
        name: &str,
        budget: Budget,
    ) -> Decoded<RunVerification> {
        if name == REGULAR {
            return replay_erased(
                input,
                Arc::new(ANY_REGULAR),
                &Decoder::regular(&ANY_REGULAR),
                budget,
            );
        }
        let Some((model, read_as)) = Builtin::named(name).zip(Builtin::named(name)) else {
            return Ok(RunVerification::of(Verification::UnknownModel));
        };
        let convert =
            Conversions { state: Opaque::cloned, op: Opaque::cloned, result: Opaque::cloned };
        replay(input, (model, &Decoder::builtin(&read_as), convert), budget)
    }
}

fn replay_erased(
    input: &mut dyn BufRead,
    model: Arc<AnyModel>,
    decoder: &Decoder<'_>,
    budget: Budget,
) -> Decoded<RunVerification> {
    let share = |value: &Opaque| AnyData(value.clone());
    let convert = Conversions { state: share, op: share, result: share };
    replay(input, (ModelBehindPointer(model), decoder, convert), budget)
}

fn reading<T>(
    path: &Path,
    read: impl FnOnce(&mut dyn BufRead) -> Decoded<T>,
) -> Result<T, EvidenceError> {
    let file = File::open(path).map_err(|error| error.to_string());
    file.and_then(|file| read(&mut BufReader::with_capacity(1 << 16, file))).map_err(EvidenceError)
}
