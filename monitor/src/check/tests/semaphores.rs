//! The semaphore against brute force, whole and with gaps.

use fastrand::Rng;

use super::agreement::agrees_with_brute_force;
use super::gaps::resumes_soundly;
use crate::models::{Semaphore, SemaphoreOp};

fn semaphore_op(rng: &mut Rng, _: u32) -> SemaphoreOp {
    let permits = [1, 1, 1, 2, 0][rng.usize(..5)];
    match rng.u8(..8) {
        0 | 1 => SemaphoreOp::Acquire(permits),
        2 | 3 => SemaphoreOp::TryAcquire(permits),
        4..7 => SemaphoreOp::Release(permits),
        _ => SemaphoreOp::Available,
    }
}

#[test]
fn a_semaphore_agrees_with_brute_force() {
    agrees_with_brute_force(&Semaphore::new(1), semaphore_op, 24);
}

#[test]
fn a_semaphore_resumes_soundly() {
    resumes_soundly(&Semaphore::new(1), semaphore_op, 40);
}
