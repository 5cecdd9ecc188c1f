//! A program that uses each part of the public API of release 0.1.0, and has to go on compiling.
//!
//! Nothing calls these functions, so they are type-checked and never turned into machine code. Add to them
//! when the API grows. A line that has to be changed means that somebody's program breaks.

#![expect(dead_code, reason = "compiling is the test")]

mod checking;
mod monitoring;
mod objects;

use std::fmt::Debug;

/// Demands that each of the types has all of the traits.
macro_rules! implement {
    ($($type:ty),+ => $($bounds:tt)+) => {{
        fn demand<T: $($bounds)+>() {}
        $(demand::<$type>();)+
    }};
}
use implement;

/// Can be printed, and shared between threads.
trait Shareable: Debug + Send + Sync + 'static {}

impl<T: Debug + Send + Sync + 'static> Shareable for T {}

type Fallible = Result<(), Box<dyn std::error::Error + Send + Sync>>;
