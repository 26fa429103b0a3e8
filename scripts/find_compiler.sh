#!/bin/sh
# Succeed if there is a C++20 compiler, which AMICI needs.
if [ -n "${CXX:-}" ]; then set -- "$CXX"; else set -- c++ g++ clang++; fi
for candidate in "$@"; do
    # Unquoted, since CXX may hold a launcher or flags.
    if echo '#include <span>' | $candidate -std=c++20 -x c++ -fsyntax-only - 2>/dev/null; then
        exit 0
    fi
done

cat >&2 <<MESSAGE
epistrata needs a C++20 compiler, and found none${CXX:+ at $CXX}.
  Debian or Ubuntu:  sudo apt install g++
  Fedora:            sudo dnf install gcc-c++
  macOS:             xcode-select --install
Then run make again, or name it: make install CXX=/path/to/compiler
MESSAGE
exit 1
