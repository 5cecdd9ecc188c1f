//! The memory that the bodies of all requests share.
//!
//! A body is charged as its bytes arrive, so announcing a large one reserves nothing. When the memory is
//! used up, unfinished bodies that are slow or larger make way. If there are none, the body that needs more
//! is refused. So nothing waits, and a slow sender keeps others out for [`GRACE`] at most.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker, ready};
use std::time::{Duration, Instant};

use axum::BoxError;
use axum::body::{Bytes, HttpBody};

use crate::runtime::lock;

/// After this long, an unfinished body makes way for any other. It is the `Retry-After` of a refusal.
const GRACE: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
#[error("the memory for the bodies of requests is used up")]
pub(super) struct NoRoom;

pub(super) struct Bodies(Arc<Mutex<BodyTable>>);

struct BodyTable {
    free: usize,
    next_id: u64,
    /// The bodies by id, and so the oldest first. Removing a body frees its memory at once, and fails its request.
    unfinished: BTreeMap<u64, UnfinishedBody>,
}

struct UnfinishedBody {
    bytes: Vec<u8>,
    /// The most bytes that the body can come to.
    length: usize,
    began: Instant,
    waker: Waker,
}

/// A body that has arrived, or is arriving. Dropping it gives its memory back.
struct ChargedBody {
    table: Arc<Mutex<BodyTable>>,
    id: u64,
    /// Empty until the body is finished.
    bytes: Vec<u8>,
}

impl Bodies {
    pub(super) fn new(bytes: usize) -> Self {
        Self(Arc::new(Mutex::new(BodyTable {
            free: bytes,
            next_id: 0,
            unfinished: BTreeMap::new(),
        })))
    }

    /// Reads all of `body`, which stays charged until the result is dropped. The error is the body's own, or
    /// [`NoRoom`].
    pub(super) async fn read(
        &self,
        body: impl HttpBody<Data = Bytes, Error = BoxError>,
    ) -> Result<Bytes, BoxError> {
        let length = body.size_hint().upper().and_then(|it| it.try_into().ok());
        let id = lock(&self.0).begin(length.unwrap_or(usize::MAX), Instant::now());
        let mut charged = ChargedBody { table: self.0.clone(), id, bytes: Vec::new() };
        let mut body = pin!(body);
        charged.bytes = poll_fn(|context| {
            let mut table = lock(&self.0);
            table.unfinished.get_mut(&id).ok_or(NoRoom)?.waker.clone_from(context.waker());
            while let Some(frame) = ready!(body.as_mut().poll_frame(context)) {
                // Each piece is copied as it comes, since a piece of one byte can keep a whole buffer alive.
                table.append(id, &frame?.into_data().unwrap_or_default(), Instant::now())?;
            }
            Poll::Ready(Ok::<_, BoxError>(table.unfinished.remove(&id).ok_or(NoRoom)?.bytes))
        })
        .await?;
        Ok(Bytes::from_owner(charged))
    }
}

impl BodyTable {
    fn begin(&mut self, length: usize, began: Instant) -> u64 {
        self.next_id += 1;
        let body =
            UnfinishedBody { bytes: Vec::new(), length, began, waker: Waker::noop().clone() };
        self.unfinished.insert(self.next_id, body);
        self.next_id
    }

    fn append(&mut self, id: u64, piece: &[u8], now: Instant) -> Result<(), NoRoom> {
        let UnfinishedBody { bytes, length, .. } = self.unfinished.get(&id).ok_or(NoRoom)?;
        let (needed, before, length) = (bytes.len() + piece.len(), bytes.capacity(), *length);
        let capacity = if needed <= before { before } else { needed.max(length.min(2 * before)) };
        while self.free < capacity - before {
            let makes_way = |it: &UnfinishedBody| {
                let is_slow = now.duration_since(it.began) >= GRACE;
                it.bytes.len() > length || (is_slow && !it.bytes.is_empty())
            };
            let oldest = self.unfinished.iter().find(|&(&other, it)| other != id && makes_way(it));
            self.discard(*oldest.ok_or(NoRoom)?.0);
        }
        let bytes = &mut self.unfinished.get_mut(&id).ok_or(NoRoom)?.bytes;
        bytes.reserve_exact(capacity - bytes.len());
        bytes.extend_from_slice(piece);
        self.free = self.free.saturating_sub(bytes.capacity() - before);
        Ok(())
    }

    fn discard(&mut self, id: u64) {
        if let Some(UnfinishedBody { bytes, waker, .. }) = self.unfinished.remove(&id) {
            self.free += bytes.capacity();
            waker.wake();
        }
    }
}

impl AsRef<[u8]> for ChargedBody {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for ChargedBody {
    fn drop(&mut self) {
        let mut table = lock(&self.table);
        table.discard(self.id);
        table.free += self.bytes.capacity();
    }
}

#[cfg(test)]
mod tests {
    use std::task::Context;

    use http_body_util::{Full, Limited};

    use super::*;

    #[test]
    fn an_unfinished_body_makes_way_for_a_smaller_one_at_once_and_for_any_once_it_is_slow() {
        let (bodies, start) = (Bodies::new(200), Instant::now());
        let table = &mut *lock(&bodies.0);
        let [idle, first, second, large, small] =
            [100, 100, 100, 100, 10].map(|length| table.begin(length, start));
        table.append(first, &[0; 99], start).unwrap();
        table.append(second, &[0; 99], start).unwrap();
        assert!(table.append(large, &[0; 100], start).is_err());

        table.append(small, &[0; 10], start).unwrap();
        assert!(table.unfinished.keys().eq(&[idle, second, large, small]));
        assert!(table.append(large, &[0; 100], start).is_err());

        table.append(large, &[0; 100], start + GRACE).unwrap();
        assert!(table.unfinished.keys().eq(&[idle, large, small]));
        assert!(table.append(second, &[0], start + GRACE).is_err());
        assert_eq!(table.free, 90);
    }

    #[test]
    fn a_finished_body_is_charged_until_it_is_dropped() {
        let bodies = Bodies::new(100);
        let read = |length| {
            let body = Limited::new(Full::new(Bytes::from(vec![7; length])), length);
            match pin!(bodies.read(body)).poll(&mut Context::from_waker(Waker::noop())) {
                Poll::Ready(read) => read,
                Poll::Pending => panic!("nothing waits for room"),
            }
        };
        let held = read(60).unwrap();
        assert_eq!(held, [7; 60][..]);
        assert!(read(41).unwrap_err().is::<NoRoom>());
        drop(held);
        assert_eq!(read(100).unwrap().len(), 100);
    }
}
