use std::collections::BTreeSet;
use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::{env, thread};

use linmon::harness::Harness;
use linmon::models::{Reply, Word, WordOp};
use linmon::{Monitor, Monitored};

/// Right on one thread, and wrong on two.
fn racy() -> Harness<'static> {
    let add = |count: &AtomicU64, _| {
        let found = count.load(SeqCst);
        thread::yield_now();
        count.store(found + 1, SeqCst);
        Reply::Value(found.into())
    };
    Harness::new(|| (Word::new(0_u64), AtomicU64::new(0)), |_, _| WordOp::FetchAdd(1), add)
}

fn word(monitor: &Monitor) -> Monitored<Word<u64>, AtomicU64> {
    monitor.wrap("word", Word::new(0), AtomicU64::new(0))
}

#[test]
fn a_race_fails_with_the_timeline_and_the_seed() {
    let dir = tempfile::tempdir().unwrap();
    assert_eq!(racy().threads(1).rounds(2).operations(300).try_run().unwrap(), 600);
    let failure = racy().seed(7).rounds(500).witness_dir(dir.path()).try_run().unwrap_err();
    let (witness, text) = (failure.witness().unwrap(), failure.to_string());
    assert_eq!(failure.seed(), 7);
    assert!(
        text.contains(&witness.timeline().to_string()) && text.contains("LINMON_SEED=7"),
        "{text}"
    );
    assert!(dir.path().read_dir().unwrap().count() > 0 && text.contains("Witness: "), "{text}");
}

#[test]
#[should_panic(expected = "a violation of the model word:u64")]
fn run_panics_with_the_failure() {
    racy().seed(1).rounds(500).run();
}

#[test]
fn the_environment_overrides_the_seed() {
    let rerun = |seed| {
        let mut test = Command::new(env::current_exe().unwrap());
        test.args(["run_panics_with_the_failure", "--nocapture"]).env("LINMON_SEED", seed);
        String::from_utf8(test.output().unwrap().stderr).unwrap()
    };
    assert!(rerun("42").contains("LINMON_SEED=42,"));
    assert!(rerun("x").contains("LINMON_SEED must be a whole number, not \"x\""));
}

#[test]
fn a_seed_fixes_the_draws() {
    let draws = |seed| {
        let draws = Mutex::new(BTreeSet::new());
        let harness = Harness::wrapped(word, |word, rng, fresh| {
            draws.lock().unwrap().insert((fresh, rng.u64(..)));
            word.load(SeqCst);
        });
        harness.seed(seed).rounds(3).operations(1000).run();
        draws.into_inner().unwrap()
    };
    let first = draws(1);
    assert_eq!(first.len(), 3000);
    assert!(first == draws(1) && first.is_disjoint(&draws(2)));
}

#[test]
fn an_unknown_verdict_fails_and_says_why() {
    let why = |harness: Harness<'_>| {
        let failure = harness.try_run().unwrap_err();
        assert!(failure.witness().is_none());
        failure.to_string()
    };
    assert!(why(racy().operations(0)).contains("unknown (0 operations checked): there were no"));
    assert!(why(Harness::wrapped(|_| (), |(), _, _| ())).contains("nothing was wrapped"));
}

#[test]
fn a_panic_in_the_object_fails_with_its_message_and_the_seed() {
    let harness =
        Harness::wrapped(word, |word, _, _| assert!(word.fetch_add(1, SeqCst) < 9, "full"));
    let text = harness.seed(3).try_run().unwrap_err().to_string();
    assert!(text.contains("a panic: full") && text.contains("LINMON_SEED=3"), "{text}");
}
