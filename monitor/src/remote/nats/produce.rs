//! Publishing the batches of one partition.

use std::error::Error;
use std::sync::Arc;

use async_nats::jetstream::context::{PublishError, PublishErrorKind};
use async_nats::jetstream::{self, ErrorCode};
use bytes::Bytes;
use tokio::sync::mpsc::UnboundedReceiver;

use super::broker::Broker;
use crate::remote::producer::OutgoingBatch;
use crate::remote::worker::fetch::BrokerError;
use crate::runtime::BrokerTask;

const SHIP: &str = "ship a batch";

/// Each batch waits for the receipt of the one before, so that a retry cannot overtake. A retry may store a
/// batch twice, which its number makes harmless.
pub(super) async fn produce(
    broker: Arc<Broker>,
    partition: usize,
    mut batches: UnboundedReceiver<OutgoingBatch>,
) {
    let (broker, task) = (&*broker, BrokerTask { partition, action: SHIP });
    while let Some(outgoing) = batches.recv().await {
        let subject = &broker.batch_subject(partition, Some(outgoing.substream));
        let store =
            |batch: Bytes| broker.persist(task, move || publish(broker, subject, batch.clone()));
        outgoing.ship(store).await;
    }
}

/// Says whether the broker has the batch, or else will never take it. An error is worth another try.
async fn publish(broker: &Broker, subject: &str, batch: Bytes) -> Result<bool, BrokerError> {
    let stored = async { broker.jetstream.publish(subject.to_owned(), batch).await?.await };
    let refusal = tokio::select! {
        // The server does not answer a publish that is not permitted.
        denial = broker.denial_of(subject) => denial,
        stored = stored => match stored {
            Ok(_) => return Ok(true),
            Err(error) if is_permanent(&error) => error.to_string(),
            Err(error) => {
                if error.kind() == PublishErrorKind::StreamNotFound {
                    broker.batches().await?;
                }
                return Err(error.into());
            }
        },
    };
    broker.note(SHIP, &refusal);
    Ok(false)
}

/// A stream that is full or has no leader may take the batch later. One that objects to the batch itself, or
/// is sealed, will not.
fn is_permanent(error: &PublishError) -> bool {
    let answer = error.source().and_then(|source| source.downcast_ref::<jetstream::Error>());
    match answer.map(jetstream::Error::error_code) {
        // The server has this one code for a full store and for a message that no store can hold.
        Some(ErrorCode::STREAM_STORE_FAILED) => error.to_string().contains("large"),
        Some(ErrorCode::ACCOUNT_RESOURCES_EXCEEDED) => false,
        Some(_) => answer.is_some_and(|answer| answer.code() == 400),
        None => error.kind() == PublishErrorKind::MaxPayloadExceeded,
    }
}
