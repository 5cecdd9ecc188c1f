//! What the fuzzers in `fuzz/` do with an input. Each function panics if it finds a fault.
//!
//! They are here, and not with the fuzzers, to reach the private readers and to run as tests.

use std::time::Duration;

use crate::budget::{Budget, Reason};
use crate::check::{Checker, Finding, Setup};
use crate::dynamic::Builtin;
use crate::evidence::{Evidence, RunCertificate, Verification};
use crate::files::FileCheck;
use crate::remote::batch::{BATCH, BatchHeader};
use crate::remote::{Checkpoint, Nats, Notice, SubstreamTracker, Worker};
use crate::runtime::Urgency;
use crate::service::posted::PostedHistory;

fn budget() -> Budget {
    Budget::default().time(Duration::from_millis(200)).memory(8 << 20)
}

/// The first line names a model, and the rest is for it.
fn model_and_rest(input: &[u8]) -> Option<(&str, &[u8])> {
    let (model, rest) = input.split_at(memchr::memchr(b'\n', input)?);
    Some((str::from_utf8(model).ok()?, &rest[1..]))
}

fn assert_sound(reason: Option<Reason>) {
    assert!(!matches!(reason, Some(Reason::Panic | Reason::Disagreement)), "{reason:?}");
}

fn assert_sound_finding(finding: Finding) {
    if let Finding::Undecided(reason) = finding {
        assert_sound(Some(reason));
    }
}

/// A history file. Its witness or certificate has to hold when it is read back.
pub fn history(input: &[u8]) {
    let Some((model, file)) = model_and_rest(input) else { return };
    let (model, independent) = model.strip_suffix('+').map_or((model, false), |it| (it, true));
    let Ok(check) = FileCheck::new(model) else { return };
    let check = if independent { check.independent(true) } else { check };
    let check = check.certify(true).threads(1).budget(budget());
    let Ok(outcome) = check.check_reader(std::io::Cursor::new(file.to_vec())) else { return };
    assert_sound(outcome.reason());
    let json = match (outcome.witness(), outcome.certificate()) {
        (Some(witness), _) => serde_json::to_vec(witness),
        (_, Some(Ok(certificate))) => serde_json::to_vec(certificate),
        _ => return,
    };
    let evidence = Evidence::from_json(&json.expect("it is written")).expect("it is read back");
    let verification = evidence.verify(budget()).expect("it fits its model");
    let holds = matches!(
        verification,
        Verification::Confirmed(_)
            | Verification::Valid
            | Verification::Undecided(Reason::Time | Reason::Memory)
    );
    assert!(holds, "{verification:?}");
}

/// A witness or a certificate, which is verified and shown.
pub fn evidence(input: &[u8]) {
    let Ok(evidence) = Evidence::from_json(input) else { return };
    let confirmed = match evidence.verify(budget()) {
        Ok(Verification::Confirmed(witness)) => Some(*witness),
        Ok(Verification::Undecided(reason)) => return assert_sound(Some(reason)),
        _ => None,
    };
    let given = if let Evidence::Witness(witness) = evidence { Some(witness) } else { None };
    for witness in given.into_iter().chain(confirmed) {
        let text = format!("{witness}{}", witness.timeline());
        assert!(!text.contains('\x1b'), "a terminal would obey {text:?}");
        assert!(!witness.page().to_string().contains("<script"));
    }
}

/// The certificate of a whole run. Its digest is put right.
pub fn run(input: &[u8]) {
    use sha2::Digest;

    let lines = &input[..memchr::memmem::find(input, br#"{"sha256":"#).unwrap_or(input.len())];
    let file =
        [lines, crate::witness::seal(sha2::Sha256::new_with_prefix(lines)).1.as_bytes()].concat();
    let Ok(Some(model)) = RunCertificate::model_in(&mut &*file) else { return };
    let found = RunCertificate::verify_builtin(&mut &*file, &model, budget());
    if let Ok(Verification::Undecided(reason)) = found.map(|found| found.verification) {
        assert_sound(Some(reason));
    }
}

/// Posted requests, with a zero byte between them. One that begins with `!` follows a gap, and one that
/// begins with `?` is an entry of a journal. A digit after that says how many events it restates.
pub fn posted(input: &[u8]) {
    let Some((name, requests)) = model_and_rest(input) else { return };
    let model = || Builtin::named(name)?.without_null_items(false).ok();
    let Some((mut history, checked)) =
        model().map(|model| PostedHistory::new(model, false)).zip(model())
    else {
        return;
    };
    let mut checker = Checker::new(Setup { resumes: true, ..Setup::new(checked, budget()) }, 8);
    for (at, mut text) in requests.split(|&byte| byte == 0).enumerate() {
        let mut mark = |is_mark: fn(&u8) -> bool| {
            text.first().copied().filter(is_mark).inspect(|_| text = &text[1..])
        };
        let (kind, digit) = (mark(|byte| b"!?".contains(byte)), mark(u8::is_ascii_digit));
        let added = if kind == Some(b'?') && at == 0 {
            let change = serde_json::from_slice(text).ok();
            history.take_over(change.as_ref().as_slice(), true)
        } else {
            let restated = digit.map(|digit| usize::from(digit - b'0'));
            let Ok(parsed) = history.parse(text, kind == Some(b'!'), restated, &mut |_| Ok(()))
            else {
                continue;
            };
            history.commit(parsed)
        };
        added.events.into_iter().for_each(|event| checker.feed(event));
        checker.flush(added.horizon);
        checker.findings().for_each(assert_sound_finding);
    }
}

/// A checkpoint and batches, each after its length in two bytes. Their checksums are put right.
pub fn shipped(mut input: &[u8]) {
    let (worker, mut tracker) = (Worker::new(Nats::new("unused")), None);
    let means = (&worker, budget());
    let notify = &mut |notice| {
        if let Notice::Found(finding) = notice {
            assert_sound_finding(finding);
        }
    };
    while let Some((length, rest)) = input.split_first_chunk() {
        let (message, rest) = rest.split_at(rest.len().min(u16::from_le_bytes(*length).into()));
        input = rest;
        let Some((front, content)) = message.split_at_checked(8) else { continue };
        let message = [&front[..4], &crc32fast::hash(content).to_le_bytes(), content].concat();
        if let Ok(checkpoint) = Checkpoint::decode(&message) {
            for (progress, saved) in checkpoint.substreams {
                tracker =
                    Some(SubstreamTracker::restore((progress, saved.as_deref()), means, notify));
            }
        } else if let Ok((header, body)) = BATCH.open::<BatchHeader>(&message) {
            let new = || SubstreamTracker::new(header.substream.clone(), means, notify);
            let tracker = tracker.get_or_insert_with(new);
            if tracker.expects(header.number) {
                let _ = tracker.take(&header, body, notify);
            }
        }
    }
    if let Some(mut tracker) = tracker {
        tracker.save(notify);
        tracker.judge(Urgency::Last, notify);
    }
}

#[test]
fn the_seeds_and_what_the_fuzzers_have_found_pass() {
    let targets = [
        ("history", history as fn(&[u8])),
        ("evidence", evidence),
        ("run", run),
        ("posted", posted),
        ("shipped", shipped),
    ];
    for (name, target) in targets {
        let folder = format!("{}/fuzz/inputs/{name}", env!("CARGO_MANIFEST_DIR"));
        let paths: Vec<_> =
            std::fs::read_dir(folder).unwrap().map(|it| it.unwrap().path()).collect();
        assert!(!paths.is_empty());
        for path in paths {
            println!("{}", path.display());
            target(&std::fs::read(path).unwrap());
        }
    }
}

/// A fuzzer without feedback, which needs no other toolchain: it splices the seeds, and drops and changes their bytes.
#[test]
fn mutated_histories_pass() {
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/fuzz/inputs/history"));
    let mut seeds: Vec<_> =
        folder.unwrap().map(|it| std::fs::read(it.unwrap().path()).unwrap()).collect();
    seeds.sort();
    for seed in 0..crate::testing::seeds_or(1000) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let mut input = seeds[rng.usize(..seeds.len())].clone();
        for _ in 0..rng.u8(1..4) {
            let (at, other) = (rng.usize(..input.len()), &seeds[rng.usize(..seeds.len())]);
            let piece = match rng.u8(..4) {
                0 => &[],
                1 => &other[rng.usize(..other.len())..],
                2 => &input[rng.usize(..input.len())..],
                _ => &b"0-9.e,\"#:[]{}\n\t\xe9"[rng.usize(..16)..][..1],
            };
            let piece = piece[..piece.len().min(rng.usize(1..12))].to_vec();
            input.splice(at..input.len().min(at + rng.usize(..4)), piece);
        }
        let passes = std::panic::catch_unwind(|| history(&input)).is_ok();
        assert!(passes, "seed {seed}: {}", input.escape_ascii());
    }
}
