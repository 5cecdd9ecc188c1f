#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| linmon_monitor::fuzz::run(input));
