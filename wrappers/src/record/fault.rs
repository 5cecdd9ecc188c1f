//! Mistakes that a test can plant in the protocol, to show that the test can fail.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum PlantedFault {
    /// Takes a view by reading each cell once.
    SingleCollect,
    /// Reads the ticket counter without releasing the call's effects.
    PlainLoad,
    /// Ends a gap without looking for the operations that are still running.
    NoSeizure,
    /// Lets an operation run unrecorded although its gap ended before it had entered its slot.
    NoWithdrawal,
    /// Resumes at the very time at which operations were passed on under the previous share of the keys.
    EarlyResume,
}
