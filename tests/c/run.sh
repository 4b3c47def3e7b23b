#!/bin/sh
# Tests the C kernels alone: here under AddressSanitizer and UBSan, and for NEON under emulation.
set -eu

tests=$(cd "$(dirname "$0")" && pwd)
src=$tests/../../src
native_cc=${CC:-gcc}
arm_cc=aarch64-linux-gnu-gcc

for tool in "$native_cc" "$arm_cc" qemu-aarch64; do
    if ! command -v "$tool" >/dev/null; then
        echo "$tool is missing. On Debian: apt-get install gcc gcc-aarch64-linux-gnu qemu-user" >&2
        exit 1
    fi
done

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

flags_for() {
    case $1 in
    AVX2) echo -mavx2 -mfma ;;
    AVX512) echo -mavx512f -mfma ;;
    esac
}

# Usage: build_and_run LABEL "COMPILER AND FLAGS" LAUNCHER INSTRUCTION_SET...
build_and_run() {
    label=$1 compile="$2 -std=c11 -Wall -Wextra -Werror -fno-math-errno" launcher=$3
    shift 3
    mkdir "$folder/$label"
    cd "$folder/$label"
    available=
    for name in "$@"; do
        $compile $(flags_for "$name") "-DMDD_$name" -c "$src/thin_products/blocks.c" -o "thin_$name.o"
        for precision in SINGLE DOUBLE; do
            $compile $(flags_for "$name") "-DMDD_$name" "-DMDD_$precision" \
                -c "$src/pairwise/tiles.c" -o "tiles_${name}_$precision.o"
            $compile $(flags_for "$name") "-DMDD_$name" "-DMDD_$precision" \
                -c "$src/landmarks/tile.c" -o "landmarks_${name}_$precision.o"
        done
        available="$available -DMDD_HAVE_$name"
    done
    $compile $available -c "$src/pairwise/dispatch.c" "$src/pairwise/packing.c" \
        "$src"/sorted_sums/*.c "$src/landmarks/tables.c"
    $compile $available -c "$src/thin_products/tables.c" -o thin_tables.o
    for test in "$tests"/test_*.c; do
        $compile -I"$src" "$test" ./*.o -lm -o test
        result=$($launcher ./test)
        echo "$label $result"
    done
}

case $(uname -m) in
x86_64) native_sets="AVX512 AVX2 PORTABLE" ;;
aarch64) native_sets="NEON PORTABLE" ;;
*) native_sets=PORTABLE ;;
esac
# Sanitized builds are slow, so leave out one that this CPU could not run.
if [ -r /proc/cpuinfo ] && ! grep -q avx512f /proc/cpuinfo; then
    native_sets=${native_sets#AVX512 }
fi

sanitizers="-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
build_and_run sanitized "$native_cc -O1 -g1 $sanitizers" env $native_sets &
sanitized=$!
build_and_run emulated "$arm_cc -O3 -static" qemu-aarch64 NEON PORTABLE &
emulated=$!

status=0
wait "$sanitized" || status=1
wait "$emulated" || status=1
exit "$status"
