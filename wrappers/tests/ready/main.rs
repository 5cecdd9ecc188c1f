//! The harnesses, the recorder for explorers, and the ready wrappers.

mod atomics;
mod caches;
mod channels;
mod explore;
mod harness;
mod history;
mod maps;
mod queues;
mod sites;
mod skipmap;

use std::time::Instant;

use linmon::harness::Harness;

type Named = (&'static str, Harness<'static>);

fn all_pass(harnesses: impl IntoIterator<Item = Named>, rounds: u32, operations: u64) {
    let mut failed = Vec::new();
    for (name, harness) in harnesses {
        let start = Instant::now();
        match harness.rounds(rounds).operations(operations).try_run() {
            Ok(checked) => {
                println!("{name}: {checked} operations checked in {:.1?}", start.elapsed());
                // It can be more, since `fetch_update` is several operations.
                assert!(checked >= u64::from(rounds) * operations, "{name}");
            }
            Err(failure) => failed.push(format!("{name}: {failure}")),
        }
    }
    assert!(failed.is_empty(), "{}", failed.join("\n\n"));
}

mod long_run {
    macro_rules! long_runs {
        ($($family:ident),*) => {$(
            #[test]
            #[ignore = "the long run needs a release build; see docs/wrapping.md"]
            fn $family() {
                crate::all_pass(crate::$family::harnesses(), 100, 100_000);
            }
        )*};
    }

    long_runs!(atomics, caches, channels, maps, queues);
}
