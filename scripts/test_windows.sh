#!/usr/bin/env bash
# The smoke test with Windows's Python, under Wine. It needs Debian 12 on x86-64 with Wine installed, and micromamba.
# Python is 3.11, since importing NumPy aborts in Wine 8 with later ones.
set -euo pipefail
python=$1
mkdir -p "$2"
home=$(cd "$2" && pwd)
shift 2

command -v wine >/dev/null || { echo "This needs Wine: apt-get install --no-install-recommends wine wine64" >&2; exit 1; }
export WINEPREFIX=$home/wine WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree=;mshtml="

if [ ! -e "$home/ready" ]; then
    rm -rf "$home/python"
    micromamba create --quiet --yes --prefix "$home/python" --platform win-64 \
        --override-channels --channel conda-forge python=3.11
    "$python" -m pip install --quiet --target "$home/python/Lib/site-packages" --only-binary=:all: \
        --python-version 3.11 --platform win_amd64 numpy scipy numba threadpoolctl pyamg rich pooch pytest hypothesis colorama
    wine winecfg -v win10
    touch "$home/ready"
fi

unset PYTHONPATH OPENBLAS_CORETYPE
export RKRYLOV_OFFLINE=1 NUMBA_CACHE_DIR="Z:$home/kernels" PYTHONPYCACHEPREFIX="Z:$home/bytecode"
export WINEPATH="Z:$home/python/Library/bin"
# Wine's Python needs pipes or a console for its standard streams.
windows_python() { true | wine "$home/python/python.exe" "$@" 2>&1 | cat; }
windows_python -c 'import sys; assert sys.platform == "win32"'
windows_python -m pytest -q -p no:cacheprovider tests/test_smoke.py "$@"
