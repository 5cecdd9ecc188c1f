//! Sizes, costs and memory.

use std::sync::Arc;

use crate::Error;
use crate::auditable::*;
use crate::explore::{Fault, reset, within};

const ONE_EACH: Roles = Roles { readers: 1, writers: 1, auditors: 1 };

#[test]
fn sizes_past_a_limit_are_errors() {
    let too_many = Roles { readers: MOST_READERS + 1, ..ONE_EACH };
    let error = register(0, too_many).unwrap_err();
    assert_eq!(error.to_string(), "the number of readers must be from 1 to 32, not 33");
    assert_eq!(sliding::register(0, too_many).unwrap_err(), error);
    assert!(max_register(0, Roles { readers: 0, ..ONE_EACH }).is_err());
    assert!(snapshot(0, Roles { writers: 0, ..ONE_EACH }).is_err());
    assert!(counter(Roles { writers: usize::MAX, ..ONE_EACH }).is_err());
    assert!(sliding::llsc(0, 33, 1).is_err() && sliding::SlidingRegister::<u8>::new(0).is_err());
    assert!(consensus::<u8>(0, 1).is_err() && deny_list(0, [1]).is_err());
    assert_eq!(deny_list(2, ["door"]).unwrap()[0].prove(&"window"), Err(Error::UnknownResource));
}

#[test]
fn every_one_of_the_most_readers_is_audited() {
    for variation in [None, Some(Fault::OtherInstruction)] {
        reset(0, variation);
        let mut handles = register(0, Roles { readers: MOST_READERS, ..ONE_EACH }).unwrap();
        for value in 1..=20 {
            handles.writers[0].write(value).unwrap();
            handles.readers.iter_mut().for_each(|reader| assert_eq!(*reader.read(), value));
        }
        assert_eq!(handles.auditors[0].audit().iter().count(), 20 * MOST_READERS);
    }
}

#[test]
fn numbers_that_run_out_give_an_error_and_do_not_wrap() {
    reset(0, Some(Fault::FourSequenceNumbers));
    let mut handles = register(0, ONE_EACH).unwrap();
    assert_eq!(
        [1, 2, 3, 4].map(|value| handles.writers[0].write(value)),
        [Ok(()), Ok(()), Ok(()), Err(Error::Exhausted)]
    );
    assert_eq!(*handles.readers[0].read(), 3);

    let mut handles = clock(ONE_EACH).unwrap();
    assert_eq!(
        [u64::MAX, 1].map(|ticks| handles.writers[0].write(ticks)),
        [Ok(()), Err(Error::Exhausted)]
    );
    assert_eq!(*handles.readers[0].read(), [u64::MAX]);
    assert!(counter(ONE_EACH).unwrap().writers[0].write(1 << 32).is_err());
}

/// The trail is also far longer than the stack is deep when it is dropped.
#[test]
fn a_write_takes_no_more_steps_or_memory_after_a_long_trail() {
    fn churn(mut handles: Handles<impl Read, impl Write<Input = u32>, impl Audit>, steps: usize) {
        for value in 1..=50_000 {
            handles.readers[0].read();
            let write = || within(steps, || handles.writers[0].write(value).unwrap());
            // A copy of the trail would take some hundred kilobytes.
            assert!(allocation_counter::measure(write).bytes_total < 16 << 10);
        }
        assert_eq!(handles.auditors[0].audit().of(0).len(), 50_000);
    }
    churn(register(0, ONE_EACH).unwrap(), 6);
    churn(sliding::register(0, ONE_EACH).unwrap(), 7);
}

#[test]
fn a_value_that_nobody_read_or_can_read_is_freed() {
    let value = Arc::new(());
    let mut sliding = sliding::register(value.clone(), ONE_EACH).unwrap();
    let mut padded = register(value.clone(), ONE_EACH).unwrap();
    let mut max = max_register((0, value.clone()), ONE_EACH).unwrap();
    for number in 1..5000 {
        sliding.writers[0].write(value.clone()).unwrap();
        padded.writers[0].write(value.clone()).unwrap();
        max.writers[0].write((number, value.clone())).unwrap();
    }
    wait_for_copies(&value, 4);
}

/// Other tests pin the same collector, so freeing can take a while.
fn wait_for_copies(value: &Arc<()>, most: usize) {
    let deadline = std::time::Instant::now() + std::time::Duration::from_secs(120);
    while Arc::strong_count(value) > most {
        assert!(std::time::Instant::now() < deadline, "{} are left", Arc::strong_count(value));
        crossbeam_epoch::pin().flush();
    }
}

#[test]
fn a_read_is_kept_until_every_auditor_has_released_it_or_is_gone() {
    type Counted = (usize, Arc<()>);
    fn churn<R: Read, W: Write<Input = Counted>, A: Release<Value = Counted>>(
        new: impl Fn(Counted, Roles) -> Result<Handles<R, W, A>, Error>,
    ) {
        let (value, roles) = (Arc::new(()), Roles { readers: 2, writers: 1, auditors: 2 });
        let Handles { mut readers, mut writers, mut auditors } =
            new((0, value.clone()), roles).unwrap();
        let mut write_and_read = |numbers: std::ops::Range<usize>| {
            for number in numbers {
                writers[0].write((number, value.clone())).unwrap();
                readers[0].read();
            }
        };
        write_and_read(1..1001);
        for auditor in &mut auditors {
            assert!(auditor.release().of(0).iter().map(|(number, _)| *number).eq(1..1001));
            assert_eq!(auditor.release().iter().count(), 0);
        }
        wait_for_copies(&value, 16);
        auditors.clear();
        write_and_read(1001..2001);
        wait_for_copies(&value, 16);
    }
    churn(register);
    churn(max_register);
    churn(sliding::register);
}

#[test]
fn an_audit_that_changes_or_drops_an_old_entry_is_caught() {
    /// Makes a new trail for each audit, in which reader 0 has read these values.
    struct Scripted(Vec<Vec<u8>>, Option<Trail<u8>>);

    impl Audit for Scripted {
        type Value = u8;

        fn audit(&mut self) -> &Trail<u8> {
            let reads = self.0.remove(0).into_iter().map(|value| (0, value));
            self.1.insert(Trail::from_reads(1, reads).unwrap())
        }
    }

    let passes = |second: Vec<u8>| {
        let monitor = linmon::Monitor::builder().start().unwrap();
        let Handles { readers, writers, .. } = register(0, ONE_EACH).unwrap();
        let handles =
            Handles { readers, writers, auditors: vec![Scripted(vec![vec![1], second], None)] };
        let mut handles = handles.watch(&monitor, "scripted", crate::watched::Rule::register(0));
        for value in [1, 2] {
            handles.writers[0].write(value).unwrap();
            handles.readers[0].read();
            handles.auditors[0].audit();
        }
        monitor.finish().verdict() != linmon::Verdict::Violation
    };
    assert_eq!([vec![1, 2], vec![7, 2], vec![]].map(passes), [true, false, false]);
}

#[test]
fn a_value_that_is_not_equal_to_itself_is_listed_once() {
    fn audits(mut handles: Handles<impl Read, impl Write<Input = f64>, impl Audit>) -> [usize; 3] {
        handles.readers[0].read();
        [false, true, false].map(|writes| {
            writes.then(|| handles.writers[0].write(1.0).unwrap());
            handles.auditors[0].audit().of(0).len()
        })
    }
    assert_eq!(audits(register(f64::NAN, ONE_EACH).unwrap()), [1; 3]);
    assert_eq!(audits(sliding::register(f64::NAN, ONE_EACH).unwrap()), [1; 3]);
}
