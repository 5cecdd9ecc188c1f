//! Channels with room for 64 messages, whose payloads repeat.

use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;
use linmon::ready;
use tokio::runtime::{self, Runtime};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinHandle;

use super::shared::share;
use crate::driver::{Client, RunSetup, client};

const CAPACITY: usize = 64;

/// How many tasks may be sending at once.
const SENDERS: usize = 200;

/// A lossy channel delivers this many messages for each that it drops.
const DELIVERED_PER_LOSS: u32 = 199;

fn payload(rng: &mut Rng) -> u8 {
    rng.u8(..100)
}

pub(super) fn crossbeam(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    macro_rules! clients {
        ($channel:expr) => {
            share(setup, $channel, |(sender, receiver), rng, _| match rng.u8(..40) {
                0 | 1 => sender.len(),
                2..21 => sender.try_send(payload(rng)).is_ok().into(),
                _ => receiver.try_recv().is_ok().into(),
            })
        };
    }
    Ok(match setup.monitor {
        None => clients!(crossbeam_channel::bounded(CAPACITY)),
        Some(monitor) => clients!(ready::crossbeam_channel::bounded(monitor, setup.name, CAPACITY)),
    })
}

pub(super) fn tokio_mpsc(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    fan_in(setup, false)
}

pub(super) fn lossy(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    fan_in(setup, true)
}

/// One client, which starts a task for each message. One more task receives them, in a `select!` against a tick that reads
/// the length. The run's threads are the workers of their runtime.
fn fan_in(setup: RunSetup<'_>, is_lossy: bool) -> Result<Vec<Client>> {
    let runtime =
        runtime::Builder::new_multi_thread().worker_threads(setup.threads).enable_time().build()?;
    macro_rules! client_of {
        ($channel:expr, $lose:ident) => {{
            let (sender, mut receiver) = $channel;
            let receiving = runtime.spawn(async move {
                let (mut tick, mut delivered) =
                    (tokio::time::interval(Duration::from_millis(10)), 0);
                loop {
                    if is_lossy && delivered == DELIVERED_PER_LOSS {
                        receiver.$lose().await;
                        delivered = 0;
                    }
                    tokio::select! {
                        message = receiver.recv() => match message {
                            Some(_) => delivered = delivered.saturating_add(1),
                            None => return,
                        },
                        _ = tick.tick() => { black_box(receiver.len()); }
                    }
                }
            });
            let service = Service::new(runtime, sender, receiving);
            client(move |rng, _| {
                let message = payload(rng);
                service.spawn(|sender| async move { sender.send(message).await });
            })
        }};
    }
    Ok(vec![match setup.monitor {
        None => client_of!(mpsc::channel(CAPACITY), recv),
        Some(monitor) => {
            client_of!(ready::tokio_mpsc::channel(monitor, setup.name, CAPACITY), lose_message)
        }
    }])
}

/// The tasks of a channel whose sending half is an `S`. Dropping it waits until all messages are received.
struct Service<S> {
    runtime: Runtime,
    sender: Option<S>,
    receiving: JoinHandle<()>,
    free_senders: Arc<Semaphore>,
}

impl<S: Clone> Service<S> {
    fn new(runtime: Runtime, sender: S, receiving: JoinHandle<()>) -> Self {
        let free_senders = Arc::new(Semaphore::new(SENDERS));
        Self { runtime, sender: Some(sender), receiving, free_senders }
    }

    /// Starts a task that sends, once fewer than [`SENDERS`] are running.
    fn spawn<F: Future + Send + 'static>(&self, send: impl FnOnce(S) -> F) {
        let Some(send) = self.sender.clone().map(send) else { return };
        let place = self.runtime.block_on(self.free_senders.clone().acquire_owned());
        self.runtime.spawn(async move {
            send.await;
            drop(place);
        });
    }
}

impl<S> Drop for Service<S> {
    fn drop(&mut self) {
        self.sender = None;
        let _ = self.runtime.block_on(&mut self.receiving);
    }
}
