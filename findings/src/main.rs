//! Runs the same tests on two sets of releases: the packages `buggy` and `fixed` share this source.

mod leapfrog;
mod moka;

use linmon::harness::Harness;

fn main() {
    if env!("CARGO_PKG_NAME") == "buggy" {
        is_caught("moka", moka::harness());
        is_caught("leapfrog, one thread", leapfrog::harness().threads(1));
    } else {
        passes("moka", moka::harness());
        passes("leapfrog, one thread", leapfrog::harness().threads(1));
        // Another bug, which this release still has.
        is_caught("leapfrog, several threads", leapfrog::harness());
        assert!(leapfrog::an_insert_returns_its_own_value(), "not confirmed without the monitor");
    }
}

fn passes(name: &str, harness: Harness<'_>) {
    let checked = harness.try_run().unwrap_or_else(|failure| panic!("{name}: {failure}"));
    println!("{name}: linearizable ({checked} operations checked)\n");
}

fn is_caught(name: &str, harness: Harness<'_>) {
    // A harness stops at its first violation, so rounds to spare cost nothing.
    let failure = harness.rounds(2000).try_run().expect_err("the bug did not show");
    assert!(failure.witness().is_some(), "{name}: {failure}");
    println!("{name}: {failure}\n");
}
