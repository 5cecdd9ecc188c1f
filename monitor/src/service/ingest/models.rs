//! The user's models that an object can be registered with, and which of them judges it after a restart.

use std::fmt;

use super::journal_format::{JournalContents, JournalEntry, JournalRecord};
use super::registration::Registration;
use crate::budget::Budget;
use crate::dynamic::{Allowance, Builtin, UserInstance, UserModel};
use crate::escape::visible;

pub(super) struct OfferedModels {
    models: Vec<UserModel>,
    allowance: Allowance,
}

/// A user's model, as one object has it.
#[derive(Clone)]
pub(super) struct RegisteredModel {
    model: UserModel,
    pub(super) instance: UserInstance,
}

impl OfferedModels {
    pub(super) fn new(models: Vec<UserModel>, budget: Budget) -> Self {
        Self { models, allowance: Allowance::posted(budget) }
    }

    fn for_object(&self, model: &UserModel) -> RegisteredModel {
        RegisteredModel { model: model.clone(), instance: model.instance(self.allowance) }
    }

    fn find(&self, name: &str) -> Option<RegisteredModel> {
        self.models.iter().rfind(|model| model.name() == name).map(|model| self.for_object(model))
    }

    /// Reads a registration, and finds its model. An `existing` object may have one that is no longer offered.
    pub(super) fn read(
        &self,
        json: &[u8],
        existing: Option<&Registration>,
    ) -> Result<Registration, String> {
        let mut registration = Registration::from_json(json)?;
        registration.user_model = match existing.filter(|it| it.model == registration.model) {
            Some(existing) => existing.user_model.clone(),
            None => self.find(&registration.model),
        };
        if registration.user_model.is_none() {
            let own = self.models.iter().map(|model| format!(", {}", visible(model.name())));
            Builtin::known(&registration.model)
                .map_err(|unknown| unknown + &String::from_iter(own))?;
        }
        registration.start_state().map(|_| registration)
    }

    /// Finds the model of a journal.
    ///
    /// Requests are judged by the script that they were posted to, which the journal has. So a changed script takes over only
    /// from a journal that has no requests left to check, and only if it can read the calls that may still take effect.
    pub(super) fn restore(&self, contents: &mut JournalContents<'_>) -> Result<(), String> {
        let JournalContents { header, records, .. } = contents;
        let (name, object) = (&header.registration.model, visible(&header.object));
        let offered = self.find(name);
        let Some(text) = &header.script else {
            // A script of this name is newer than the object, which has a built-in model.
            header.registration.user_model = offered.filter(|it| it.script().is_none());
            return Ok(());
        };
        let model = visible(name);
        let (object, model) = (&*object, &*model);
        header.registration.user_model = Some(match offered {
            Some(offered) if offered.script().as_ref() == Some(text) => offered,
            Some(offered) if records.iter().all(|entry| offered.can_take_over(entry)) => {
                tracing::info!(
                    object,
                    model,
                    "the model has changed, and its new text judges from now on"
                );
                offered
            }
            offered => {
                let why = if offered.is_some() { "has changed" } else { "is gone" };
                tracing::warn!(
                    object,
                    model,
                    "the model {why}, and the text in the journal goes on judging"
                );
                self.for_object(&stored_script(name, text)?)
            }
        });
        Ok(())
    }
}

#[cfg(feature = "lua")]
fn stored_script(name: &str, text: &str) -> Result<UserModel, String> {
    UserModel::lua(name, text).map_err(|error| error.to_string())
}

#[cfg(not(feature = "lua"))]
fn stored_script(_: &str, _: &str) -> Result<UserModel, String> {
    Err("its model is a script, which needs the feature `lua`".into())
}

impl RegisteredModel {
    /// The text of the model, if it is a script.
    pub(super) fn script(&self) -> Option<String> {
        self.model.0.text().map(str::to_owned)
    }

    fn can_take_over(&self, entry: &JournalEntry<'_>) -> bool {
        match &entry.record {
            JournalRecord::Snapshot(snapshot) | JournalRecord::Restart(snapshot) => {
                snapshot.change.fits(&Builtin::User(self.instance.clone()))
            }
            _ => !entry.adds_events(),
        }
    }
}

/// Two registrations are the same if they say the same, and they say only the name.
impl PartialEq for RegisteredModel {
    fn eq(&self, other: &Self) -> bool {
        self.model.name() == other.model.name()
    }
}

impl fmt::Debug for RegisteredModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.model.fmt(f)
    }
}
