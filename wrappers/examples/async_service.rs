//! A tokio service whose session table is checked while it runs, with the metrics on a port.
//!
//! `cargo run -p linmon --example async_service [SECONDS]`, and fetch the address that it prints.

use std::error::Error;
use std::time::Duration;

use linmon::models::Map;
use linmon::{Monitor, Monitored};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

/// Each user's latest request.
type Sessions = Monitored<Map<u64, u64>, scc::HashMap<u64, u64>>;

/// Stands for a connection, on which requests keep arriving.
async fn serve(sessions: Sessions) {
    loop {
        let (user, request) = (fastrand::u64(..100), fastrand::u64(..));
        if sessions.contains_async(&user).await && fastrand::bool() {
            sessions.remove_async(&user).await;
        } else {
            sessions.upsert_async(user, request).await;
        }
        sleep(Duration::from_millis(fastrand::u64(..20))).await;
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let seconds = std::env::args().nth(1).map_or(Ok(5), |text| text.parse())?;

    // Port 0 picks a free one. By default no request ever waits for the verifier.
    let monitor = Monitor::builder().listen("127.0.0.1:0").witness_dir("witnesses").start()?;
    let sessions = monitor.wrap("sessions", Map::new(), scc::HashMap::new());
    if let Some(address) = monitor.local_addr() {
        println!("For {seconds} s, the metrics are at http://{address}/metrics");
    }

    // An operation that a timeout cancels counts as one that may or may not have happened.
    let connection = |_| timeout(Duration::from_secs(seconds), serve(sessions.clone()));
    (0..200).map(connection).collect::<JoinSet<_>>().join_all().await;

    // `finish` waits for the verifiers, so it is kept off the runtime's threads.
    print!("{}", tokio::task::spawn_blocking(|| monitor.finish()).await?);
    Ok(())
}
