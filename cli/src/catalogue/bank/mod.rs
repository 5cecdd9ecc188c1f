//! A bank, and a crowd of tasks that mostly wait for its locks.

mod accounts;
mod models;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;
use linmon::models::ByKey;
use linmon::{Model, Monitored};
use tokio::runtime::{self, Runtime};
use tokio::sync::{Mutex, mpsc};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use self::accounts::{ACCOUNTS, Bank, Request, Response};
pub(super) use self::models::{BankByAccount, PlainBank};
use crate::driver::{Client, RunSetup, client};

pub(super) const NAMES: [&str; 2] = ["contended-bank", "leaky-bank"];

const TASKS: usize = 200;

/// A third of the calls have a timeout near the usual wait, which cancels about a tenth of all calls.
pub(super) fn contended(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    serve(setup, PlainBank, Bank::new(false), |rng| {
        let patience =
            if rng.u8(..3) == 0 { Duration::from_millis(rng.u64(1..=100)) } else { Duration::MAX };
        Call { request: draw_request(rng), patience, loses_credit: false }
    })
}

/// No call is cancelled here, since a cancelled transfer could excuse a loss.
pub(super) fn leaky(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    serve(setup, ByKey::new(BankByAccount), Bank::new(true), |rng| {
        let request = if rng.u32(..200) == 0 { Request::Audit } else { draw_request(rng) };
        Call { request, patience: Duration::MAX, loses_credit: rng.u8(..50) == 0 }
    })
}

fn draw_request(rng: &mut Rng) -> Request {
    let from = rng.usize(..ACCOUNTS);
    let to = (from + rng.usize(1..ACCOUNTS)) % ACCOUNTS;
    match rng.u8(..3) {
        0 => Request::Balance(from),
        _ => Request::Transfer { from, to, amount: rng.u64(1..=100) },
    }
}

struct Call {
    request: Request,
    /// How long the caller waits for the response.
    patience: Duration,
    loses_credit: bool,
}

enum Teller<M: Model> {
    Bare(Box<Bank>),
    Monitored(Monitored<M, Bank>),
}

/// One client, which hands its calls to the tasks. The run's threads are the workers of their runtime.
fn serve<M: Model<Op = Request, Ret = Response>>(
    setup: RunSetup<'_>,
    model: M,
    bank: Bank,
    draw: fn(&mut Rng) -> Call,
) -> Result<Vec<Client>> {
    let teller = Arc::new(match setup.monitor {
        None => Teller::Bare(Box::new(bank)),
        Some(monitor) => Teller::Monitored(monitor.wrap(setup.name, model, bank)),
    });
    let runtime =
        runtime::Builder::new_multi_thread().worker_threads(setup.threads).enable_time().build()?;
    let (calls, queue) = mpsc::channel(1);
    let queue = Arc::new(Mutex::new(queue));
    let tasks =
        (0..TASKS).map(|_| runtime.spawn(make_calls(teller.clone(), queue.clone()))).collect();
    let crowd = Crowd { calls: Some(calls), tasks, runtime };
    Ok(vec![client(move |rng, _| crowd.submit(draw(rng)))])
}

async fn make_calls<M: Model<Op = Request, Ret = Response>>(
    teller: Arc<Teller<M>>,
    queue: Arc<Mutex<mpsc::Receiver<Call>>>,
) {
    loop {
        let Some(Call { request, patience, loses_credit }) = queue.lock().await.recv().await else {
            return;
        };
        let _ = match &*teller {
            Teller::Bare(bank) => timeout(patience, bank.serve(request, loses_credit)).await,
            Teller::Monitored(bank) => {
                timeout(
                    patience,
                    bank.apply_async(request, |bank| bank.serve(request, loses_credit)),
                )
                .await
            }
        };
    }
}

/// The tasks, each of which makes one call after another. Dropping it waits for the last calls.
struct Crowd {
    calls: Option<mpsc::Sender<Call>>,
    tasks: Vec<JoinHandle<()>>,
    runtime: Runtime,
}

impl Crowd {
    fn submit(&self, call: Call) {
        let is_sent = self.calls.as_ref().is_some_and(|calls| calls.blocking_send(call).is_ok());
        assert!(is_sent, "the bank's tasks have panicked");
    }
}

impl Drop for Crowd {
    fn drop(&mut self) {
        self.calls = None;
        for task in self.tasks.drain(..) {
            let _ = self.runtime.block_on(task);
        }
    }
}
