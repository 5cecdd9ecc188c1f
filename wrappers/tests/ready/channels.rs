use std::pin::pin;
use std::sync::Mutex;
use std::task::{Context, Waker};
use std::thread;
use std::time::{Duration, Instant};

use linmon::harness::Harness;
use linmon::ready::{crossbeam_channel, std_mpsc, tokio_mpsc};
use linmon::{Budget, Monitor, Overload, Report, Verdict};
use tokio::task::{JoinSet, yield_now};

use crate::{Named, all_pass};

/// It has none of the traits that the monitor asks of values, and all are alike.
struct Job;

const MOMENT: Duration = Duration::from_micros(20);

fn crossbeam_harness(capacity: Option<usize>) -> Harness<'static> {
    Harness::wrapped(
        move |monitor| match capacity {
            Some(capacity) => crossbeam_channel::bounded(monitor, "channel", capacity),
            None => crossbeam_channel::unbounded(monitor, "channel"),
        },
        |(sender, receiver), rng, _| match rng.u8(..40) {
            0 => _ = sender.send_timeout(Job, MOMENT),
            1 => _ = receiver.recv_timeout(MOMENT),
            2 => _ = sender.len(),
            3 => _ = receiver.len(),
            4..22 => _ = sender.try_send(Job),
            _ => _ = receiver.try_recv(),
        },
    )
}

/// `send` says whether the message went in. `receive` gets one of 20 methods.
fn single_receiver<S: Sync + 'static, R: Send + 'static>(
    channel: fn(&Monitor) -> (S, R),
    send: fn(&S) -> bool,
    receive: fn(&mut R, u8),
) -> Harness<'static> {
    let wrap = move |monitor: &Monitor| {
        let (sender, receiver) = channel(monitor);
        (sender, Mutex::new(receiver))
    };
    Harness::wrapped(wrap, move |(sender, receiver), rng, _| {
        if !(rng.bool() && send(sender)) {
            receive(&mut receiver.lock().unwrap(), rng.u8(..20));
        }
    })
}

pub(crate) fn harnesses() -> Vec<Named> {
    let std_receive = |receiver: &mut std_mpsc::Receiver<Job>, method| match method {
        0 => _ = receiver.recv_timeout(MOMENT),
        _ => _ = receiver.try_recv(),
    };
    macro_rules! tokio_receive {
        () => {
            |receiver, method| {
                let mut context = Context::from_waker(Waker::noop());
                let is_received =
                    method < 10 && pin!(receiver.recv()).poll(&mut context).is_ready();
                if !is_received && method % 5 > 0 {
                    _ = receiver.try_recv()
                } else {
                    _ = receiver.len()
                }
            }
        };
    }
    vec![
        ("crossbeam-channel", crossbeam_harness(None)),
        ("crossbeam-channel, bounded", crossbeam_harness(Some(3))),
        ("crossbeam-channel, without room", crossbeam_harness(Some(0))),
        (
            "std mpsc",
            single_receiver(
                |it| std_mpsc::channel(it, "channel"),
                |it| it.send(Job).is_ok(),
                std_receive,
            ),
        ),
        (
            "std mpsc, bounded",
            single_receiver(
                |it| std_mpsc::sync_channel(it, "channel", 3),
                |it| it.try_send(Job).is_ok(),
                std_receive,
            ),
        ),
        (
            "tokio mpsc",
            single_receiver(
                |it| tokio_mpsc::unbounded_channel(it, "channel"),
                |it| it.send(Job).is_ok(),
                tokio_receive!(),
            ),
        ),
        (
            "tokio mpsc, bounded",
            single_receiver(
                |it| tokio_mpsc::channel(it, "channel", 3),
                |it| it.try_send(Job).is_ok(),
                tokio_receive!(),
            ),
        ),
    ]
}

#[test]
fn the_channels_pass() {
    all_pass(harnesses(), 4, 500);
}

fn blocking_monitor() -> Monitor {
    // A monitor's own budget of 10 s can run out on a busy machine.
    Monitor::builder().overload(Overload::Block).budget(Budget::default()).start().unwrap()
}

#[track_caller]
fn assert_passes(monitor: Monitor) {
    let report = monitor.finish();
    assert_eq!(report.verdict(), Verdict::Linearizable, "{report}");
}

#[test]
fn threads_that_block_on_both_sides_pass_every_message_on() {
    for capacity in [0, 2] {
        let monitor = blocking_monitor();
        let (first, relayed) = crossbeam_channel::bounded(&monitor, "crossbeam", capacity);
        let (second, collected) = std_mpsc::sync_channel(&monitor, "std", capacity);
        let (third, mut last) = tokio_mpsc::channel(&monitor, "tokio", 2);
        for _ in 0..4 {
            let (first, relayed, second) = (first.clone(), relayed.clone(), second.clone());
            thread::spawn(move || (1..=50).for_each(|number| first.send(number).unwrap()));
            thread::spawn(move || relayed.iter().for_each(|number| second.send(number).unwrap()));
        }
        thread::spawn(move || {
            collected.into_iter().for_each(|it| third.blocking_send(it).unwrap())
        });
        drop((first, second));
        assert_eq!(std::iter::from_fn(|| last.blocking_recv()).sum::<u32>(), 4 * 1275);
        assert_passes(monitor);
    }
}

#[test]
fn a_wait_that_is_cut_into_stretches_lasts_its_whole_timeout() {
    let (monitor, start, timeout) =
        (blocking_monitor(), Instant::now(), Duration::from_millis(150));
    let (sender, receiver) = crossbeam_channel::bounded(&monitor, "channel", 1);
    assert!(receiver.recv_timeout(timeout).unwrap_err().is_timeout());
    sender.send("first").unwrap();
    assert_eq!(sender.send_timeout("second", timeout).unwrap_err().into_inner(), "second");
    assert!(start.elapsed() >= 2 * timeout && sender.is_full());
    assert_passes(monitor);
}

#[test]
fn messages_that_the_last_receiver_throws_away_raise_no_alarm() {
    let monitor = blocking_monitor();
    let (sender, receiver) = crossbeam_channel::unbounded(&monitor, "channel");
    sender.send(1).unwrap();
    assert_eq!(sender.len(), 1);
    drop(receiver);
    assert_eq!((sender.len(), sender.send(2)), (0, Err(crossbeam_channel::SendError(2))));
    assert_passes(monitor);
}

#[test]
fn a_wrong_message_from_a_std_channel_is_caught() {
    let monitor = Monitor::builder().overload(Overload::Block).corrupt_after(Duration::ZERO);
    let monitor = monitor.start().unwrap();
    let (sender, receiver) = std_mpsc::channel(&monitor, "channel");
    for _ in 0..3000 {
        assert!(sender.send(Job).is_ok() && receiver.recv().is_ok());
    }
    assert_eq!(monitor.finish().verdict(), Verdict::Violation);
}

#[tokio::test]
async fn tokio_may_be_full_of_permits_and_is_drained_after_it_is_closed() {
    use tokio_mpsc::error::{SendTimeoutError, TryRecvError, TrySendError};
    let monitor = blocking_monitor();
    let (sender, mut receiver) = tokio_mpsc::channel(&monitor, "channel", 3);
    let permits = [sender.reserve().await.unwrap(), sender.try_reserve().unwrap()];
    sender.send(1).await.unwrap();
    assert_eq!((sender.try_send(9), receiver.len()), (Err(TrySendError::Full(9)), 1));
    assert_eq!(sender.send_timeout(9, MOMENT).await, Err(SendTimeoutError::Timeout(9)));

    receiver.close();
    assert_eq!(sender.try_send(9), Err(TrySendError::Closed(9)));
    permits.into_iter().zip(2..).for_each(|(permit, number)| permit.send(number));
    let mut received = Vec::new();
    assert_eq!(receiver.recv_many(&mut received, 2).await, 2);
    assert_eq!(receiver.recv_many(&mut received, 2).await, 1);
    assert_eq!((received, receiver.recv().await), (vec![1, 2, 3], None));
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));
    assert_passes(monitor);
}

/// Fifty tasks send, and one receives. On both sides, a `select!` cancels whatever has to wait.
async fn cancelling_service(loses_a_message: bool) -> Report {
    let monitor = blocking_monitor();
    let (sender, mut receiver) = tokio_mpsc::channel(&monitor, "channel", 4);
    let send = |sender: tokio_mpsc::Sender<Job>| async move {
        let mut sent = 0;
        while sent < 20 {
            tokio::select! {
                biased;
                _ = sender.send(Job) => sent += 1,
                () = yield_now() => {}
            }
        }
    };
    // The first receive is cancelled for certain.
    assert!(pin!(receiver.recv()).poll(&mut Context::from_waker(Waker::noop())).is_pending());
    let _senders: JoinSet<()> = std::iter::repeat_n(sender, 50).map(send).collect();
    let mut received = 0;
    loop {
        if loses_a_message && received == 500 {
            received += u32::from(receiver.lose_message().await);
        }
        tokio::select! {
            biased;
            message = receiver.recv() => match message {
                Some(Job) => received += 1,
                None => break,
            },
            () = yield_now() => {}
        }
    }
    assert_eq!(received, 1000);
    monitor.finish()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn cancelled_calls_raise_no_alarm_and_excuse_no_loss() {
    let report = cancelling_service(false).await;
    assert_eq!(report.verdict(), Verdict::Linearizable, "{report}");
    assert_eq!(cancelling_service(true).await.verdict(), Verdict::Violation);
}
