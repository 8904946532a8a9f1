#!/usr/bin/env bash
# Cross-compile the kernels for aarch64, and run their agreement tests under qemu-user.
# Needs Debian 12 with g++-aarch64-linux-gnu and qemu-user. Installs nothing outside its folder.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(realpath -m "${1:-build/aarch64}")

if [ ! -x "$work/root/usr/bin/python3.11" ]; then
  mkdir -p "$work"/{lists,debs/archives}/partial
  touch "$work/status"
  apt=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o "Dir::Cache=$work/debs"
       -o "Dir::State::Lists=$work/lists" -o "Dir::State::Status=$work/status")
  apt-get "${apt[@]}" update
  apt-get "${apt[@]}" install --yes --download-only --no-install-recommends python3.11 libstdc++6
  for deb in "$work"/debs/archives/*.deb; do dpkg-deb --extract "$deb" "$work/root"; done
fi

printf '%s\n' 'set(CMAKE_SYSTEM_NAME Linux)' 'set(CMAKE_SYSTEM_PROCESSOR aarch64)' \
  'set(CMAKE_CXX_COMPILER aarch64-linux-gnu-g++)' > "$work/toolchain.cmake"
rm -rf "$work/wheel" "$work/site"
CMAKE_TOOLCHAIN_FILE="$work/toolchain.cmake" _PYTHON_HOST_PLATFORM=linux-aarch64 \
  python3 -m pip wheel --quiet --no-deps --wheel-dir "$work/wheel" .
# The kernels' tests need no ObsPy, which would have to be compiled too.
python3 -m zipfile --extract "$work"/wheel/*.whl "$work/site"
python3 -m pip install --quiet --target "$work/site" --python-version 3.11 --only-binary :all: \
  --platform manylinux2014_aarch64 --platform manylinux_2_28_aarch64 \
  numpy scipy pydantic threadpoolctl pytest

PYTHONPATH="$work/site" qemu-aarch64 -L "$work/root" "$work/root/usr/bin/python3.11" -m pytest -q \
  -p no:cacheprovider tests/greens/test_layered_kernel.py tests/backends/test_engines.py \
  tests/misfit/test_kernel.py -k "portable or without_a_compiler"
