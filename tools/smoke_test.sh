#!/usr/bin/env bash
# Installs gpu-pot outside the checkout as users do, and checks each install:
# the wheel in dist/ on Python 3.13 with no compiler, and the last commit from a git URL with Clang.
set -euo pipefail
project="$(cd "$(dirname "$0")/.." && pwd)"
newer_python="${1:-python3.13}"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"$newer_python" -m venv wheel
# With only the environment on the PATH, no compiler can be found.
PATH="$scratch/wheel/bin" pip install -q --no-compile --only-binary :all: "$project"/dist/*manylinux*.whl
PATH="$scratch/wheel/bin" python "$project/tools/check_install.py"

"${PYTHON:-python3}" -m venv source
CC=clang CXX=clang++ GPU_POT_REQUIRE_NATIVE=1 source/bin/pip install -q --no-compile "git+file://$project"
grep -q "clang version" source/lib/*/site-packages/gpu_pot/backends/_native*
source/bin/python "$project/tools/check_install.py"
