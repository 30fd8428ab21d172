#!/usr/bin/env bash
# Installs gpu-pot outside the checkout as users do, and checks each install:
# the wheel in dist/ on Python 3.13 with no compiler, and the source from a git URL with Clang.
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

# A repository of its own holds what git would track, so that uncommitted work is tried too.
git init -q repository
git -C repository --work-tree="$project" add -A
git -C repository -c user.name=smoke -c user.email= -c commit.gpgsign=false commit -q -m "Smoke test"

"${PYTHON:-python3}" -m venv source
CC=clang CXX=clang++ GPU_POT_REQUIRE_NATIVE=1 source/bin/pip install -q --no-compile "git+file://$scratch/repository"
grep -q "clang version" source/lib/*/site-packages/gpu_pot/backends/_native*
source/bin/python "$project/tools/check_install.py"
