use linmon::{Monitor, Verdict};

use crate::Error;
use crate::independent::*;

#[test]
fn sizes_and_values_past_a_limit_are_errors_and_change_nothing() {
    assert!(lock_free_register(0, 0).is_err() && max_register(MOST_VALUES + 1, 0).is_err());
    assert!(wait_free_register(3, 3).is_err() && Set::new(0).is_err());
    assert!(
        releasable_llsc(0_u8, 0).is_err() && universal(Counter(0), MOST_PROCESSES + 1).is_err()
    );
    assert_eq!(universal(Counter(1 << 39), 1).unwrap_err(), Error::TooWide { bits: 40 });

    let monitor = Monitor::builder().start().unwrap();
    let mut register = wait_free_register(3, 1).unwrap().watch(&monitor, "register");
    let error = register.writer.write(3).unwrap_err();
    assert_eq!(error.to_string(), "a value must be from 0 to 2, not 3");
    assert_eq!(register.reader.read(), 1);
    let set = Set::new(2).unwrap().watch(&monitor, "set");
    assert!(set.insert(2).is_err() && set.insert(1) == Ok(true));
    let mut llsc = releasable_llsc(Counter(4), 1).unwrap().watch(&monitor, "llsc", Counter(4));
    assert!(llsc.processes[0].store(Counter(i64::MIN)).is_err());
    assert_eq!(llsc.processes[0].load(), Counter(4));
    let report = monitor.finish();
    assert!(
        report.verdict() == Verdict::Linearizable && report.iter().all(|(_, it)| it.pending() == 0)
    );
}

#[test]
fn a_state_that_no_word_holds_is_refused() {
    #[derive(Debug)]
    struct Bits<const N: u32>;

    impl<const N: u32> Pack for Bits<N> {
        const BITS: u32 = N;

        fn pack(&self) -> u128 {
            (1 << N.min(127)) - 1
        }

        fn unpack(bits: u128) -> Self {
            assert_eq!(bits, Self.pack());
            Self
        }
    }

    assert!(
        releasable_llsc(Bits::<127>, 2).is_err()
            && releasable_llsc(Bits::<{ u32::MAX }>, 1).is_err()
    );
    let widest = releasable_llsc(Bits::<127>, 1).map(|mut group| group.processes[0].load_link());
    assert_eq!(widest.is_ok(), word_bits() == 128);
    releasable_llsc(Bits::<32>, 32).unwrap().processes[31].load_link();
}

#[test]
fn the_instances_refuse_what_does_not_fit() {
    let mut processes = universal(Counter(-(1 << 39)), MOST_PROCESSES).unwrap().processes;
    let last = processes.last_mut().unwrap();
    assert_eq!(last.apply(CounterOp::FetchAdd(-1)), Err(Error::Overflow));
    assert_eq!(last.apply(CounterOp::FetchAdd(i32::MAX)), Ok(Counter(-(1 << 39))));

    let mut queue = universal(Queue::default(), MOST_PROCESSES).unwrap().processes.remove(31);
    let items = [0, 255, 0, 0, 1, 2, 3, 0];
    items.into_iter().for_each(|item| assert_eq!(queue.apply(QueueOp::Enqueue(item)), Ok(None)));
    assert_eq!(queue.apply(QueueOp::Enqueue(0)), Err(Error::Overflow));
    items.into_iter().for_each(|item| assert_eq!(queue.apply(QueueOp::Dequeue), Ok(Some(item))));
    assert_eq!(queue.apply(QueueOp::Dequeue), Ok(None));
}
