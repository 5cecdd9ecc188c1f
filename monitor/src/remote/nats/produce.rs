//! Publishing the batches of one partition.

use std::sync::Arc;

use async_nats::jetstream::context::PublishErrorKind;
use tokio::sync::mpsc::UnboundedReceiver;

use super::broker::{Broker, Failure};
use crate::pool::Parcel;

/// Each batch waits for the receipt of the one before, so that a retry cannot overtake. A retry may store a
/// batch twice, which its number makes harmless.
pub(super) async fn produce(
    broker: Arc<Broker>,
    partition: usize,
    mut parcels: UnboundedReceiver<Parcel>,
) {
    while let Some(parcel) = parcels.recv().await {
        if broker.persist("ship a batch", || publish(&broker, partition, &parcel)).await {
            parcel.delivered();
        }
    }
}

/// Says whether the broker can take it at all.
async fn publish(broker: &Broker, partition: usize, parcel: &Parcel) -> Result<bool, Failure> {
    let (size, most) = (parcel.bytes.len(), broker.client.max_payload());
    if size > most {
        broker.note("ship a batch", &format!("it has {size} bytes, and the server takes {most}"));
        return Ok(false);
    }
    let subject = broker.batch_subject(partition, Some(parcel.strand));
    match broker.jetstream.publish(subject, parcel.bytes.clone()).await?.await {
        Ok(_) => Ok(true),
        Err(error) => {
            if error.kind() == PublishErrorKind::StreamNotFound {
                broker.batches().await?;
            }
            Err(error.into())
        }
    }
}
