//! Channels. Each is checked as a queue of the [tags](super::Tagged) of its messages.

#[cfg(feature = "crossbeam-channel")]
pub mod crossbeam_channel;
#[cfg(feature = "std-mpsc")]
pub mod std_mpsc;
#[cfg(feature = "tokio-mpsc")]
pub mod tokio_mpsc;

mod record;
#[cfg(any(feature = "crossbeam-channel", feature = "std-mpsc"))]
mod waiting;
