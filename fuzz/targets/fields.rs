#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| lintel::fuzz::fields(input));
