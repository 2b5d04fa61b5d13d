#!/usr/bin/env bash
# Runs tests with Python for Windows and Windows' wheels, under Wine. Its arguments, if any, go to pytest.
set -euo pipefail
cd "$(dirname "$0")/../.."
home=$PWD/build/windows
packages=$home/python/Lib/site-packages

if [ pyproject.toml -nt "$home/ready" ]; then
  rm -rf "$home/python"
  micromamba create --yes --quiet --prefix "$home/python" --platform win-64 --channel conda-forge python=3.11
  rm -rf "$home/python/lib" # Windows could not tell it from Lib
  # pip judges markers by this system, so it would leave out colorama.
  .venv/bin/python -m pip install --quiet --target "$packages" --platform win_amd64 \
    --python-version 3.11 --only-binary :all: ".[bruker]" colorama hypothesis pytest pytest-timeout
  touch "$home/ready"
fi
rm -rf "$packages"/pepstream/*
cp -Rp engine adapters service "$packages/pepstream"

[ $# -gt 0 ] || set -- tests/windows/commands.py tests/adapters/client tests/adapters/follow \
  tests/adapters/readers/test_bruker.py tests/service/cli/test_windows.py
unset PYTHONDONTWRITEBYTECODE # imports are slow under Wine
export WINEPREFIX=$home/wine WINEDEBUG=-all LC_ALL=C.UTF-8
# Microsoft's C runtime, which comes with this Python: Wine's lacks functions that numpy calls.
export WINEDLLOVERRIDES='ucrtbase=n,b;mscoree,mshtml,winedbg.exe='
export NUMBA_CACHE_DIR=Z:$home/numba PEPSTREAM_CACHE_DIR=Z:$home/index-cache
# Under Wine, Python starts only if its standard streams are pipes or a terminal.
true | wine "$home/python/python.exe" -m pytest -p no:cacheprovider --timeout 900 "$@" 2>&1 | cat
