//! The whole path, from the wrapped call to the verdict. It needs Linux.
//!
//! An argument picks one part: `map`, `queue`, `slow`, `origins`, `latency` or `idle`.

mod latency;
mod throughput;

fn main() {
    linmon_bench::run_parts(&[
        ("map", throughput::map),
        ("queue", throughput::queue),
        ("slow", throughput::slow),
        ("origins", throughput::origins),
        ("latency", latency::run),
        ("idle", latency::idle),
    ]);
}
