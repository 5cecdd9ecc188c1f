//! A register that is only regular.

use super::handles::Register;
use super::wiring::{MOST_READERS, WRITER, Wiring};
use crate::{Error, Value};

/// The register of Claim 73, whose writer writes to each reader in turn. It is wait-free and regular,
/// and **not linearizable**: during a write, one reader can get the new value and then another the old.
pub fn regular_register<T: Value>(initial: T, readers: usize) -> Result<Register<T>, Error> {
    Error::unless_within("the number of readers", readers, 1, MOST_READERS)?;
    let mut wiring = Wiring::new(initial, readers);
    let first = wiring.initial();
    let (outlets, inlets): (Vec<_>, Vec<_>) =
        (1..=readers).map(|reader| wiring.wire(WRITER, reader, &first)).unzip();
    Ok(wiring.finish(Box::new(outlets), inlets.into_iter().map(|it| Box::new(it) as _).collect()))
}
