//! How much memory a witness takes.

use serde_json::Value as Json;

use super::{Interval, OperationOrigin, Witness};

/// What the allocator adds to each allocation, roughly.
const OVERHEAD: usize = 24;

/// A JSON object is a B-tree whose nodes have room for 11 entries, and may be half empty.
const NODE_BYTES: usize = 11 * size_of::<(String, Json)>() + OVERHEAD;
const ENTRIES_PER_NODE: usize = 6;

impl Witness {
    /// An estimate of the bytes that it owns.
    pub(crate) fn bytes(&self) -> usize {
        let last_change = self.last_change.iter().map(|it| &it.operation);
        let operations =
            self.operations.iter().chain(&self.context).chain(last_change).map(operation_bytes);
        let starts = self.start.iter().flatten().map(|start| &start.state);
        let steps = self.order.iter().flat_map(|order| &order.steps).map(|step| &step.state);
        let sighted = self.leak.iter().flat_map(|leak| &leak.sightings).flat_map(|it| &it.keys);
        let sighted = sighted.flat_map(|key| &key.start).map(|start| &start.state);
        let values = starts.chain(steps).chain(sighted).chain(&self.allowed);
        let values = values.map(|value| size_of::<Json>() + heap_bytes(value));
        size_of::<Self>() + operations.chain(values).sum::<usize>()
    }

    /// A copy of at most `bytes`, if leaving out the context achieves that. Otherwise a redacted one.
    pub(crate) fn cut_down_to(&self, bytes: usize) -> Self {
        let mut copy = self.clone();
        if copy.bytes() > bytes {
            copy.context = Vec::new();
        }
        if copy.bytes() > bytes { copy.redacted() } else { copy }
    }
}

fn operation_bytes(operation: &Interval) -> usize {
    let Interval { process, f, key, input, output, origin, .. } = operation;
    let values: usize = [process, key, input, output].into_iter().map(heap_bytes).sum();
    size_of::<Interval>()
        + f.text.capacity()
        + OVERHEAD
        + values
        + origin.as_deref().map_or(0, origin_bytes)
}

fn origin_bytes(origin: &OperationOrigin) -> usize {
    let texts = origin.texts().map(|text| text.capacity() + OVERHEAD);
    size_of::<OperationOrigin>() + texts.sum::<usize>() + object_bytes(origin.fields.iter())
}

fn object_bytes<'a>(entries: impl ExactSizeIterator<Item = (&'a String, &'a Json)>) -> usize {
    let own = entries.len().div_ceil(ENTRIES_PER_NODE) * NODE_BYTES;
    own + entries.map(|(key, value)| key.capacity() + OVERHEAD + heap_bytes(value)).sum::<usize>()
}

fn heap_bytes(value: &Json) -> usize {
    match value {
        Json::Null | Json::Bool(_) | Json::Number(_) => 0,
        Json::String(text) => text.capacity() + OVERHEAD,
        Json::Array(items) => {
            let own = items.capacity() * size_of::<Json>() + OVERHEAD;
            own + items.iter().map(heap_bytes).sum::<usize>()
        }
        Json::Object(entries) => object_bytes(entries.iter()),
    }
}
