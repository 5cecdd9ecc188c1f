//! What a curious reader can and cannot get away with. That it never sees a pad twice is checked under
//! every schedule in [`super::schedules`].

use crate::auditable::*;
use crate::explore::{Fault, observations, reset};
use crate::steps::crash_after;

const ONE_EACH: Roles = Roles { readers: 1, writers: 1, auditors: 1 };

fn assert_audited_once_it_has_signed<W: Write<Input = u64>>(
    make: fn() -> Handles<Reader<u64>, W, Auditor<u64>>,
) {
    for (steps, overwritten) in (0..=4).flat_map(|steps| [(steps, false), (steps, true)]) {
        reset(0, None);
        let Handles { mut readers, mut writers, mut auditors } = make();
        writers[0].write(7).unwrap();
        crash_after(steps, || _ = readers[0].read());
        if overwritten {
            writers[0].write(8).unwrap();
        }
        // Its first step reads `SN`, and its second is the fetch-xor.
        assert_eq!(observations().len(), usize::from(steps >= 2));
        assert_eq!(auditors[0].audit().of(0), if steps >= 2 { &[7][..] } else { &[] });
    }
}

#[test]
fn a_reader_that_stops_right_after_its_fetch_xor_is_audited_and_not_before() {
    assert_audited_once_it_has_signed(|| register(0, ONE_EACH).unwrap());
    assert_audited_once_it_has_signed(|| max_register(0, ONE_EACH).unwrap());
    assert_audited_once_it_has_signed(|| counter(ONE_EACH).unwrap());
}

/// For each set of other readers that come first, how far the bits that reader 0 sees are from uniform:
/// chi-squared, with 15 degrees of freedom.
fn skew(fault: Option<Fault>) -> impl Iterator<Item = f64> {
    const SAMPLES: usize = 3200;
    (0..8).map(move |others: u64| {
        reset(others, fault);
        let mut handles = register(0, Roles { readers: 4, ..ONE_EACH }).unwrap();
        for value in 1..=SAMPLES {
            handles.writers[0].write(value).unwrap();
            for reader in crate::base::members(others << 1).chain([0]) {
                handles.readers[reader].read();
            }
        }
        let mut counts = [0.0; 16];
        observations()
            .iter()
            .filter(|it| it.reader == 0)
            .for_each(|it| counts[it.bits as usize] += 1.0);
        let expected = SAMPLES as f64 / 16.0;
        counts.iter().map(|count| (count - expected) * (count - expected) / expected).sum()
    })
}

#[test]
fn the_bits_that_a_reader_sees_do_not_depend_on_who_else_has_read() {
    // Uniform bits exceed this less than once in 100,000 times.
    const LIMIT: f64 = 51.0;
    for variation in [None, Some(Fault::OtherInstruction)] {
        assert!(
            skew(variation).all(|skew| skew < LIMIT),
            "{:?}",
            skew(variation).collect::<Vec<_>>()
        );
    }
    assert!(skew(Some(Fault::ReusedPad)).all(|skew| skew > LIMIT));
}

#[test]
fn with_nonces_a_gap_in_sequence_numbers_does_not_tell_which_values_were_written() {
    let last_sequence = |seed, values: [u64; 3]| {
        reset(seed, None);
        let mut handles = max_register(0, ONE_EACH).unwrap();
        values.into_iter().for_each(|value| handles.writers[0].write(value).unwrap());
        assert_eq!(*handles.readers[0].read(), 3);
        observations()[0].sequence
    };
    assert!((0..50).any(|seed| last_sequence(seed, [3, 3, 3]) == last_sequence(seed, [1, 2, 3])));
}
