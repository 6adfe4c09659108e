//! Fuzzes the parser of the core crate that the variable PARSER names. scripts/fuzz.sh runs each.

#![no_main]

mod parsers;

use std::sync::LazyLock;

static CHECK: LazyLock<parsers::Check> = LazyLock::new(|| {
    let name = std::env::var("PARSER").unwrap_or_default();
    parsers::ALL.iter().find(|parser| parser.0 == name).expect("PARSER names a folder of fuzz/inputs").1
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| CHECK(bytes));
