#[path = "../../../fuzz/src/parsers.rs"]
mod parsers;

/// The fuzzer's seeds, and every input with which it has found a fault.
#[test]
fn the_fuzzers_inputs_pass() {
    for (name, check) in parsers::ALL {
        for file in
            std::fs::read_dir(format!("{}/../fuzz/inputs/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
        {
            check(&std::fs::read(file.unwrap().path()).unwrap());
        }
    }
}
