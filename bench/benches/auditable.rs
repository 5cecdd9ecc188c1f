//! The auditable objects beside a register that logs its readers under a mutex, with two threads that
//! each read and now and then write. Every round has a new object, and nothing is monitored.

use std::hint::black_box;
use std::sync::Mutex;

use crossbeam_utils::CachePadded;
use linmon_bench::{compare, together};
use linmon_objects::auditable::sliding::{self, LlSc};
use linmon_objects::auditable::{self, DenyList, Handles, Read, Roles, Write};

const OPERATIONS: usize = 100_000;
const ROUNDS: usize = 31;
const ROLES: Roles = Roles { readers: 2, writers: 2, auditors: 1 };

/// As cheap as a log can be: a bit for each reader of the current value, and an entry for each write.
fn under_a_mutex(period: usize) -> f64 {
    #[derive(Default)]
    struct Register {
        value: u64,
        readers: u64,
        trail: Vec<(u64, u64)>,
    }

    let register = Mutex::new(Register::default());
    together(&mut [0, 1], OPERATIONS, |&mut reader, number| {
        let Register { value, readers, trail } = &mut *register.lock().unwrap();
        if number % period == 0 {
            trail.push((std::mem::replace(value, number as u64), std::mem::take(readers)));
        } else {
            *readers |= 1 << reader;
        }
        *value
    })
}

fn object<R: Read + Send, W: Write<Input = u64> + Send, A>(
    handles: Handles<R, W, A>,
    period: usize,
) -> f64 {
    let mut threads: Vec<_> =
        handles.readers.into_iter().zip(handles.writers).map(CachePadded::new).collect();
    together(&mut threads, OPERATIONS, |thread, number| match number % period {
        0 => thread.1.write(number as u64).unwrap(),
        _ => _ = black_box(thread.0.read()),
    })
}

fn llsc(period: usize) -> f64 {
    let mut processes =
        Vec::from_iter(sliding::llsc(0, 2, 1).unwrap().processes.into_iter().map(CachePadded::new));
    together(&mut processes, OPERATIONS, |process, number| match number % period {
        0 => process.store_conditional(number),
        _ => *process.read() == 0,
    })
}

/// A write is an append, which denies the resource that the proofs before it were for.
fn deny_list(period: usize) -> f64 {
    let members = auditable::deny_list(2, 0..=OPERATIONS / period).unwrap();
    together(
        &mut Vec::from_iter(members.into_iter().map(CachePadded::new)),
        OPERATIONS,
        |member, number| match number % period {
            0 => member.append(&(number / period)).is_ok(),
            _ => member.prove(&(number / period + 1)).unwrap(),
        },
    )
}

fn main() {
    println!("Nanoseconds per operation with two threads: median (quartiles) of {ROUNDS} rounds");
    for period in [100, 10] {
        let spreads = compare(
            ROUNDS,
            [
                &mut || under_a_mutex(period),
                &mut || object(auditable::register(0, ROLES).unwrap(), period),
                &mut || object(auditable::max_register(0, ROLES).unwrap(), period),
                &mut || object(auditable::counter(ROLES).unwrap(), period),
                &mut || object(auditable::snapshot(0, ROLES).unwrap(), period),
                &mut || object(auditable::clock(ROLES).unwrap(), period),
                &mut || object(sliding::register(0, ROLES).unwrap(), period),
                &mut || llsc(period),
                &mut || deny_list(period),
            ],
        );
        let names = [
            "a mutex",
            "register",
            "max register",
            "counter",
            "snapshot",
            "clock",
            "sliding register",
            "LL/SC",
            "deny list",
        ];
        println!("\nOne write in {period} operations");
        for (name, spread) in names.iter().zip(spreads) {
            println!(
                "  {name:<17} {spread:<26} {:.2} times the mutex's speed",
                spreads[0].median / spread.median
            );
        }
    }
}
