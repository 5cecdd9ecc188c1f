//! A tokio service whose job channel and price cache are checked while it runs, with the metrics on a port.
//!
//! `cargo run -p linmon --example async_service [SECONDS]`, and fetch the address that it prints.

use std::error::Error;
use std::time::Duration;

use linmon::Monitor;
use linmon::ready::moka::FutureCache;
use linmon::ready::tokio_mpsc as mpsc;
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::{interval, sleep, timeout};

type Prices = FutureCache<u32, u64>;

/// A message needs no traits: the monitor sees only a tag that it gets on its way in.
enum Job {
    Quote { product: u32, answer: oneshot::Sender<u64> },
    Reprice { product: u32 },
}

/// Stands for a connection, on which requests keep arriving.
async fn serve(jobs: mpsc::Sender<Job>, prices: Prices) -> Option<()> {
    loop {
        let product = fastrand::u32(..1000);
        if fastrand::u8(..10) == 0 {
            jobs.send(Job::Reprice { product }).await.ok()?;
        } else if prices.get(&product).await.is_none() {
            let (answer, quote) = oneshot::channel();
            jobs.send(Job::Quote { product, answer }).await.ok()?;
            quote.await.ok()?;
        }
        sleep(Duration::from_millis(fastrand::u64(..20))).await;
    }
}

/// Does the jobs until all senders are gone, and gives the longest backlog that it saw.
async fn work(mut jobs: mpsc::Receiver<Job>, prices: Prices) -> usize {
    let (mut tick, mut backlog) = (interval(Duration::from_millis(10)), 0);
    loop {
        // Each tick cancels a `recv`. The wrapper knows that such a call has taken nothing.
        tokio::select! {
            _ = tick.tick() => backlog = backlog.max(jobs.len()),
            job = jobs.recv() => match job {
                Some(Job::Quote { product, answer }) => {
                    let _ = answer.send(prices.get_with(product, async { fastrand::u64(..) }).await);
                }
                Some(Job::Reprice { product }) => prices.invalidate(&product).await,
                None => return backlog,
            },
        }
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let seconds = std::env::args().nth(1).map_or(Ok(5), |text| text.parse())?;

    // Port 0 picks a free one. By default no request ever waits for the verifier.
    let monitor = Monitor::builder().listen("127.0.0.1:0").witness_dir("witnesses").start()?;
    let (jobs, queue) = mpsc::channel(&monitor, "jobs", 64);
    let prices = FutureCache::wrap(&monitor, "prices", moka::future::Cache::new(500));
    if let Some(address) = monitor.local_addr() {
        println!("For {seconds} s, the metrics are at http://{address}/metrics");
    }

    let worker = tokio::spawn(work(queue, prices.clone()));
    let connection = |_| timeout(Duration::from_secs(seconds), serve(jobs.clone(), prices.clone()));
    (0..200).map(connection).collect::<JoinSet<_>>().join_all().await;
    drop(jobs);
    println!("At most {} jobs were seen waiting.", worker.await?);

    // `finish` waits for the verifiers, so it is kept off the runtime's threads.
    print!("{}", tokio::task::spawn_blocking(|| monitor.finish()).await?);
    Ok(())
}
