//! The identity of a model on the wire.

use std::any::type_name;

use serde::{Deserialize, Serialize};

use crate::model::Model;
use crate::models::Mutex;

/// How a worker knows a model. The name is not enough: a priority queue of `Reverse<u64>` has the name and
/// the values of one of `u64`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Signature {
    pub(crate) name: String,
    /// The types of the key and of the model, without the paths of their modules.
    pub(crate) key: String,
    pub(crate) model: String,
    pub(crate) is_builtin: bool,
}

impl Signature {
    pub(crate) fn of<K, M: Model>(model: &M) -> Self {
        Self::new(model.name(), type_name::<K>(), type_name::<M>())
    }

    fn new(name: &str, key: &str, model: &str) -> Self {
        Self {
            name: without_paths(name),
            key: without_paths(key),
            model: without_paths(model),
            is_builtin: is_builtin(model),
        }
    }

    /// Whether the types are made only of primitives and types of `core` and `alloc`, whose `Serialize` agrees
    /// with their `Eq`.
    pub(crate) fn is_plain<K, M>() -> bool {
        is_plain(type_name::<(K, M)>())
    }

    /// Whether the key or the model has a type whose width depends on the machine.
    pub(super) fn names_usize(&self) -> bool {
        let mut types = [&self.key, &self.model].into_iter().flat_map(|it| paths(it));
        types.any(|it| matches!(it, "usize" | "isize"))
    }
}

fn paths(type_name: &str) -> impl Iterator<Item = &str> {
    type_name.split(|c| !is_in_path(c))
}

fn is_plain(type_name: &str) -> bool {
    paths(type_name).all(|path| {
        is_builtin(path)
            || path.split_once("::").is_none_or(|(root, _)| matches!(root, "core" | "alloc"))
    })
}

fn is_builtin(path: &str) -> bool {
    let models = type_name::<Mutex>().rsplitn(3, "::").last().unwrap_or_default();
    path.strip_prefix(models).is_some_and(|rest| rest.starts_with("::"))
}

fn is_in_path(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == ':'
}

/// The same types have other paths in another program, and after their crate is reorganised.
fn without_paths(name: &str) -> String {
    name.split_inclusive(|c| !is_in_path(c)).filter_map(|path| path.rsplit("::").next()).collect()
}
