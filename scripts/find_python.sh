#!/bin/sh
# Print the path of a Python 3.12 or newer that can make environments and build extensions.
usable() {
    "$1" -c '
import ensurepip, os, sys, sysconfig
headers = os.path.join(sysconfig.get_path("include"), "Python.h")
sys.exit(sys.version_info < (3, 12) or not os.path.exists(headers))' 2>/dev/null
}

if [ -n "${PYTHON:-}" ]; then
    set -- "$PYTHON"
else
    # The versions that the constraints were tested with come first.
    versions="${PYENV_ROOT:-$HOME/.pyenv}/versions"
    set -- python3.13 python3.12 "$versions"/3.13*/bin/python "$versions"/3.12*/bin/python \
        python3 python python3.14 "$versions"/*/bin/python
fi
for candidate in "$@"; do
    if usable "$candidate"; then
        command -v "$candidate"
        exit 0
    fi
done

cat >&2 <<MESSAGE
epistrata needs Python 3.12 or newer, with its headers and venv, and found none${PYTHON:+ at $PYTHON}.
  Ubuntu 24.04 or Debian 13:  sudo apt install python3-dev python3-venv
  macOS:                      brew install python@3.13
  anywhere:                   pyenv install 3.13
Then run make again, or name it: make install PYTHON=/path/to/python
MESSAGE
exit 1
