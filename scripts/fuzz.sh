#!/usr/bin/env bash
# Fuzzes each parser, or those named, for SECONDS_EACH (default 600). Keep what it finds in fuzz/inputs.
set -euo pipefail
cd "$(dirname "$0")/.."

cargo fuzz --version >/dev/null 2>&1 || cargo install --locked cargo-fuzz
(($#)) || set -- fuzz/inputs/*
for parser in "${@##*/}"; do
    mkdir -p "fuzz/corpus/$parser"
    # The core crate has no unsafe code, so it needs no sanitizer, and no nightly compiler.
    PARSER=$parser cargo fuzz run --sanitizer none parsers "fuzz/corpus/$parser" "fuzz/inputs/$parser" -- \
        -max_total_time="${SECONDS_EACH:-600}" -timeout=60 -max_len=1024 -verbosity=0 -print_final_stats=1
done
