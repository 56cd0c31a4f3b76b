#!/bin/sh
# Installs what the HiGHS solver needs to compile, and any Debian packages named as arguments.
set -eu

has_libclang() {
    [ -n "${LIBCLANG_PATH:-}" ] && return
    for library in /usr/lib/llvm-*/lib/libclang.so* /usr/lib/llvm-*/lib/libclang-[0-9]*.so* \
        /usr/lib*/libclang.so* /usr/local/lib/libclang.so* \
        /Library/Developer/CommandLineTools/usr/lib/libclang.dylib; do
        [ -e "$library" ] && return
    done
    return 1
}

if ! command -v cargo >/dev/null; then
    echo "synfab needs Rust: see https://rustup.rs" >&2
    exit 1
fi

missing=""
command -v c++ >/dev/null || missing="$missing g++"
command -v cmake >/dev/null || missing="$missing cmake"
has_libclang || missing="$missing libclang-dev"
for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
        missing="$missing $package"
done
[ -n "$missing" ] || exit 0

as_root=""
[ "$(id -u)" = 0 ] || as_root=sudo
if ! command -v apt-get >/dev/null || ! command -v "${as_root:-sh}" >/dev/null; then
    echo "Please install these first (Debian's names):$missing" >&2
    echo "Fedora: dnf install gcc-c++ cmake clang-devel. macOS: xcode-select --install; brew install cmake." >&2
    exit 1
fi

echo "Installing with apt-get:$missing" >&2
$as_root apt-get update -qq
# shellcheck disable=SC2086 # one word for each package
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >&2
