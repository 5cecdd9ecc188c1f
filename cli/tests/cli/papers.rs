//! The options of `linmon run` that check the papers' own claims.

use tempfile::tempdir;

use crate::linmon;

#[test]
fn history_independent_objects_pass_with_their_memory_observed() {
    let objects = linmon(".".as_ref(), "objects --json").lines();
    let names = objects.iter().map(|object| object["name"].as_str().unwrap());
    for name in names.filter(|name| name.starts_with("hi-") || *name == "releasable-llsc") {
        let output = linmon(".".as_ref(), &format!("run {name} --independence --ops 5000 --json"));
        let observations = output.lines()[0]["observations"].as_u64();
        assert!(output.status == 0 && observations >= Some(5), "{name}: {output:?}");
    }
    let output = linmon(".".as_ref(), "run dashmap --independence");
    assert!(output.status == 2 && output.stderr.contains("dashmap is not one"), "{output:?}");
}

#[test]
fn the_binary_array_register_leaks() {
    let dir = tempdir().unwrap();
    let output = linmon(dir.path(), "run binary-array-register --independence --json");
    assert!(
        output.status == 1 && output.stderr.contains("history independence violation"),
        "{output:?}"
    );
    let witness = output.lines()[0]["witness"].as_str().unwrap().to_owned();
    for command in ["verify", "show"] {
        let output = linmon(dir.path(), &format!("{command} {witness}"));
        assert!(output.status == 0 && output.stdout.contains("has two memories"), "{output:?}");
    }
}
