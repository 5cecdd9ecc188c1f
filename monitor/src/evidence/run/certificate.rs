//! A file that holds the certificate of a whole run, and the choice of its model.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use super::replay::{RunVerification, replay};
use crate::budget::Budget;
use crate::conditions::REGULAR;
use crate::dynamic::{Allowance, Builtin, UserModel};
use crate::evidence::decoder::{Decoded, Decoder, any_regular};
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
        UserModel::from(model).verify_run(self, budget)
    }

    pub(crate) fn verify_builtin(
        input: &mut dyn BufRead,
        name: &str,
        budget: Budget,
    ) -> Decoded<RunVerification> {
        let model = || match name {
            REGULAR => Some(Builtin::User(any_regular())),
            _ => Builtin::named(name),
        };
        match model().zip(model()) {
            Some((model, read_as)) => replay(input, (model, &Decoder::builtin(&read_as)), budget),
            None => Ok(RunVerification::of(Verification::UnknownModel)),
        }
    }
}

impl UserModel {
    /// As [`RunCertificate::verify`], against this model, whatever name the certificate gives.
    pub fn verify_run(
        &self,
        certificate: &RunCertificate,
        budget: Budget,
    ) -> Result<RunVerification, EvidenceError> {
        let instance = self.instance(Allowance::once(budget));
        let [model, read_as] = [(); 2].map(|()| Builtin::User(instance.clone()));
        let found = reading(&certificate.path, |input| {
            replay(input, (model, &Decoder::builtin(&read_as)), budget)
        });
        match instance.failure.describe(true) {
            Some(failure) => Ok(RunVerification::of(Verification::ModelFailed(failure))),
            None => found,
        }
    }
}

fn reading<T>(
    path: &Path,
    read: impl FnOnce(&mut dyn BufRead) -> Decoded<T>,
) -> Result<T, EvidenceError> {
    let file = File::open(path).map_err(|error| error.to_string());
    file.and_then(|file| read(&mut BufReader::with_capacity(1 << 16, file))).map_err(EvidenceError)
}
