//! The records of an object's latest requests, from which a witness gets the origins of its operations.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::SystemTime;

use crate::files::parser::KeptRecords;
use crate::runtime::{Origins, lock};
use crate::witness::{OperationOrigin, time_of_day};

/// A request is forgotten once the verifiers have read later ones whose records take this many bytes.
const REMEMBERED_BYTES: usize = 4 << 20;

/// The records of one request, each under the time of its event.
#[derive(Default)]
pub(crate) struct RequestOrigins {
    pub(crate) records: KeptRecords,
    /// `None` for a request that comes from a journal.
    pub(crate) received: Option<SystemTime>,
}

impl RequestOrigins {
    pub(crate) fn bytes(&self) -> usize {
        size_of::<Self>() + self.records.bytes()
    }
}

#[derive(Default)]
pub(crate) struct PostedOrigins(Mutex<LatestRequests>);

#[derive(Default)]
struct LatestRequests {
    /// Oldest first, each with the time of its last event.
    requests: VecDeque<(u64, RequestOrigins)>,
    bytes: usize,
}

impl PostedOrigins {
    /// Adds the request that the verifiers read next.
    pub(crate) fn add(&self, mut request: RequestOrigins) {
        let Some(last) = request.records.last_number() else { return };
        request.records.shrink_to_fit();
        let LatestRequests { requests, bytes } = &mut *lock(&self.0);
        while let Some((_, oldest)) =
            requests.pop_front_if(|(_, oldest)| *bytes - oldest.bytes() >= REMEMBERED_BYTES)
        {
            *bytes -= oldest.bytes();
        }
        *bytes += request.bytes();
        requests.push_back((last, request));
    }
}

impl Origins for PostedOrigins {
    fn of(&self, _process: u64, call: u64, end: Option<u64>) -> Option<OperationOrigin> {
        let requests = &lock(&self.0).requests;
        let at = |time: u64| {
            let (_, request) = requests.get(requests.partition_point(|&(last, _)| last < time))?;
            let received = request.received.and_then(time_of_day);
            Some(OperationOrigin { received, ..request.records.origin(time)? })
        };
        match (at(call), end.and_then(at)) {
            (Some(invocation), Some(completion)) => Some(invocation.completed_by(completion)),
            (invocation, completion) => invocation.or(completion),
        }
    }
}
