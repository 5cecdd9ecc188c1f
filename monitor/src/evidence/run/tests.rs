//! Certificates of seeded runs against brute force, and damage to them.

use std::io::Write;

use fastrand::Rng;

use super::RunCertificate;
use crate::budget::{Budget, Reason};
use crate::erased::Opaque;
use crate::evidence::Verification;
use crate::history::{Event, Hint};
use crate::model::{Model, OperationOf};
use crate::models::CasRegister;
use crate::testing::{brute_force, cas_op, history, seeds, small_bank, small_bank_op};
use crate::witness::{RunEnd, RunWriter};

const SAMPLE: &[u8] = include_bytes!("../../../fuzz/inputs/run/format-1");

/// Some of the operations are written as open, and closed at the end.
fn written<M: Model>(model: &M, history: &[OperationOf<M>], rng: &mut Rng) -> Vec<u8> {
    let (mut writer, mut closings) = (RunWriter::new(Vec::new()), Vec::new());
    let event = |(operation, id): (&OperationOf<M>, u64)| {
        let operation = operation.erased().map(|op| (Opaque::new(()), op));
        if rng.bool() {
            return Event::Whole(operation);
        }
        closings.push(Event::Closed(id, operation.fate(), Hint::NONE));
        Event::Opened(id, operation.into_pending())
    };
    writer.begin(model, "seeded").unwrap();
    writer.write(history.iter().zip(0..).map(event)).unwrap();
    writer.write(closings).unwrap();
    writer.end(RunEnd { time: 1 << 32, missed: 0, sampled: 0 }).unwrap().1.clone()
}

fn verify(file: &[u8]) -> Result<Verification, String> {
    let model = RunCertificate::model_in(&mut &*file)?.ok_or("another kind of file")?;
    Ok(RunCertificate::verify_builtin(&mut &*file, &model, Budget::default())?.verification)
}

#[test]
fn a_certificate_is_valid_exactly_if_its_history_is_linearizable() {
    let (model, mut valid) = (CasRegister::new(0), 0);
    for seed in 0..seeds() / 4 {
        let rng = &mut Rng::with_seed(seed);
        let history = history(&model, cas_op, 9, rng);
        match (verify(&written(&model, &history, rng)).unwrap(), brute_force(&model, &history)) {
            (Verification::Valid, true) => valid += 1,
            (Verification::Invalid(_), false) => {}
            other => panic!("seed {seed}: {other:?}"),
        }
    }
    assert!((seeds() / 40..seeds() / 4).contains(&valid), "{valid} are valid");
}

#[test]
fn a_model_that_is_not_built_in_gives_the_verdict_of_brute_force() {
    for seed in 0..seeds() / 20 {
        let (model, rng) = (small_bank(true), &mut Rng::with_seed(seed));
        let history = history(&model, small_bank_op, 9, rng);
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(&written(&model, &history, rng)).unwrap();
        let is_linearizable = brute_force(&model, &history);
        let certificate = RunCertificate::open(file.path()).unwrap().unwrap();
        let verification = certificate.verify_with(model, Budget::default()).unwrap().verification;
        assert_eq!(verification == Verification::Valid, is_linearizable, "seed {seed}");
    }
}

#[test]
fn the_sample_of_format_1_opens_and_names_its_gap() {
    let found =
        RunCertificate::verify_builtin(&mut &*SAMPLE, "register", Budget::default()).unwrap();
    assert_eq!(found.verification, Verification::Undecided(Reason::Shed));
    assert_eq!(
        found.gaps[0].to_string(),
        format!("a gap on line 12, after operation 6: {}", Reason::Shed)
    );
}

#[test]
fn every_cut_and_every_changed_byte_is_refused() {
    let is_refused = |file: &[u8]| {
        matches!(verify(file), Err(_) | Ok(Verification::Invalid(_) | Verification::UnknownModel))
    };
    for at in 0..SAMPLE.len() {
        let mut changed = SAMPLE.to_vec();
        changed[at] ^= 1;
        assert!(is_refused(&SAMPLE[..at]) && is_refused(&changed), "at byte {at}");
    }
    assert!(is_refused(&[SAMPLE, b"\n"].concat()));
}
