/// Why an object could not be made, or an operation was refused. A refused operation has no effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A size or a value is outside its documented range.
    #[error("{what} must be from {least} to {most}, not {given}")]
    OutOfRange {
        /// What was given.
        what: &'static str,
        /// Its value.
        given: u64,
        /// The least that is allowed.
        least: u64,
        /// The most that is allowed.
        most: u64,
    },
    /// The object has had as many updates as it can number. It can still be read.
    #[error("the object has used up its sequence numbers")]
    Exhausted,
    /// A deny list was asked about a resource that it was not made with.
    #[error("the resource is not one of the deny list's")]
    UnknownResource,
    /// The system gave no random bytes for a key.
    #[error("the system's random number generator failed")]
    Entropy,
}

impl Error {
    pub(crate) fn unless_within(
        what: &'static str,
        given: usize,
        least: usize,
        most: usize,
    ) -> Result<(), Self> {
        let [given, least, most] = [given, least, most].map(|number| number as u64);
        if (least..=most).contains(&given) {
            Ok(())
        } else {
            Err(Self::OutOfRange { what, given, least, most })
        }
    }
}
