//! The limits of the service.

use std::time::Duration;

/// What the service takes from its clients. A request past a limit is refused, and adds no event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Limits {
    pub(super) body: usize,
    pub(super) objects: usize,
    pub(super) open: usize,
    pub(super) backlog: usize,
    pub(super) connections: usize,
    pub(super) timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            body: 4 << 20,
            objects: 256,
            open: 4096,
            backlog: 64 << 20,
            connections: 512,
            timeout: Duration::from_secs(30),
        }
    }
}

impl Limits {
    /// Sets the bytes in the body of a request. The default is 4 MiB. The bodies of all requests under way
    /// share a quarter of the memory [budget](crate::Budget::memory), or room for two if that is more.
    pub fn body(self, bytes: usize) -> Self {
        Self { body: bytes, ..self }
    }

    /// Sets how many objects can be registered. The default is 256.
    pub fn objects(self, count: usize) -> Self {
        Self { objects: count, ..self }
    }

    /// Sets how many operations of one object can be open. One counts once more for each KiB of its key
    /// and input. The default is 4096.
    pub fn open(self, count: usize) -> Self {
        Self { open: count, ..self }
    }

    /// Sets the bytes of the events that wait to be checked. One object may have a quarter of them. The
    /// default is 64 MiB. They never get more than a quarter of the memory [budget](crate::Budget::memory), or
    /// 8 MiB if that is more.
    pub fn backlog(self, bytes: usize) -> Self {
        Self { backlog: bytes, ..self }
    }

    /// Sets how many connections can be open. The default is 512.
    pub fn connections(self, count: usize) -> Self {
        Self { connections: count.min(1 << 20), ..self }
    }

    /// Sets how long a client has for the head of a request, and as long for its body, to be idle, and
    /// to take some of an answer. The default is 30 seconds.
    pub fn request_timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(Duration::from_secs(1 << 30)), ..self }
    }
}
