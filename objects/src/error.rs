/// Why an object could not be made, or an operation was refused. A refused operation has no effect,
/// except as an [`Updater`](crate::auditable::Updater) says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A size or a value is outside its documented range.
    #[error("{what} must be from {least} to {most}, not {given}")]
    #[non_exhaustive]
    OutOfRange {
        /// What was given.
        what: &'static str,
        /// The value that was given.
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
    /// A value takes more than its [`BITS`](crate::independent::Pack::BITS).
    #[error("the value does not fit in {bits} bits")]
    #[non_exhaustive]
    TooWide {
        /// How many it may take.
        bits: u32,
    },
    /// The operation's result, or the state that it leads to, takes more than its
    /// [`BITS`](crate::independent::Pack::BITS): a counter is at its end, or a queue is full.
    #[error("the object has no room for the outcome of this operation")]
    Overflow,
    /// A read was still waiting at its deadline.
    #[error("the read did not finish by its deadline")]
    Deadline,
    /// A read found what no correct writer writes.
    #[error("the register's writer is malicious")]
    MaliciousWriter,
    /// A process cannot turn malicious, because the monitor takes it to be correct.
    #[error("the process was not declared malicious when the register was put under the monitor")]
    DeclaredCorrect,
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
