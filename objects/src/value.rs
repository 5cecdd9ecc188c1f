//! The values that objects hold.

/// What an object can hold, where its algorithm allows any value.
pub trait Value: Clone + PartialEq + Send + Sync + 'static {}

impl<T: Clone + PartialEq + Send + Sync + 'static> Value for T {}
