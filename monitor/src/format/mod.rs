//! Files, and the built-in models under the names that files use.

mod codec;
mod text;
mod value;
mod verify;

pub use self::verify::{Verification, WitnessError};
