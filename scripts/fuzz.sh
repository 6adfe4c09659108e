#!/usr/bin/env bash
# Fuzzes each parser, or those named, for SECONDS_EACH (default 600). Keep what it finds in fuzz/inputs.
set -euo pipefail
cd "$(dirname "$0")/.."

cargo fuzz --version >/dev/null 2>&1 || cargo install --locked cargo-fuzz
(($#)) || set -- fuzz/inputs/*
# The core crate has no unsafe code, so it needs no sanitizer, and no nightly compiler.
cargo fuzz build --sanitizer none parsers
fuzz() {
    mkdir -p "fuzz/corpus/$1"
    PARSER=$1 cargo fuzz run --sanitizer none parsers "fuzz/corpus/$1" "fuzz/inputs/$1" -- \
        -max_total_time="${SECONDS_EACH:-600}" -timeout=60 -max_len=1024 -verbosity=0 -print_final_stats=1 2>&1 |
        sed "s/^/$1: /"
}
export -f fuzz
# Each has a core to itself.
printf '%s\n' "${@##*/}" | xargs -P "$(nproc)" -I PARSER_NAME bash -o pipefail -c 'fuzz PARSER_NAME'
