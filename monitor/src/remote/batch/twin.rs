//! Naming a model, and finding the built-in one that behaves as it does.

use std::any::type_name;

use super::{Signature, Strand};
use crate::dynamic::Builtin;
use crate::dynamic::Count;
use crate::model::Model;
use crate::models::{Bits, Entry, Mutex};

impl Signature {
    pub(crate) fn of<K, M: Model>(model: &M) -> Self {
        Self {
            name: without_paths(model.name()),
            key: without_paths(type_name::<K>()),
            model: without_paths(type_name::<M>()),
            is_builtin: is_builtin(type_name::<M>()),
        }
    }

    /// Whether it has only primitives and types of `core` and `alloc`, whose `Serialize` agrees with their `Eq`.
    pub(crate) fn is_plain<K, M>() -> bool {
        let is_plain = |path: &str| {
            is_builtin(path)
                || path.split_once("::").is_none_or(|(root, _)| matches!(root, "core" | "alloc"))
        };
        type_name::<(K, M)>().split(|c| !is_in_path(c)).all(is_plain)
    }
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

impl Strand {
    /// Whether the types in its signature mean here what they mean at the producer.
    pub(crate) fn has_native_types(&self) -> bool {
        let mut types = [&self.model.key, &self.model.model]
            .into_iter()
            .flat_map(|it| it.split(|c| !is_in_path(c)));
        self.usize_bits == usize::BITS || !types.any(|it| matches!(it, "usize" | "isize"))
    }

    /// The model that gives the same verdicts on this strand's values without knowing their types. There is
    /// none if the model does more than compare them, unless they are integers.
    pub(crate) fn twin(&self) -> Option<Builtin> {
        let Signature { name, model, .. } =
            Some(&self.model).filter(|it| it.is_builtin && self.is_faithful)?;
        let parameters = model.split_once('<').and_then(|(_, rest)| rest.strip_suffix('>'));
        let integer = parameters.map(|it| it.replace("size", &self.usize_bits.to_string()));
        match name.as_str() {
            "map" => Some(Builtin::Map(Entry { absent: None })),
            "counter" => Count::of_type(&integer?).map(Builtin::Counter),
            "priority-queue" if Bits::of_type(integer.as_ref()?).is_none() => None,
            "multi-register" if !matches!(parameters?.split_once(',')?.0, "String" | "&str") => {
                None
            }
            _ => Builtin::named(name)?.without_null_items(self.is_distinct).ok(),
        }
    }
}
