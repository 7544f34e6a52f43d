#!/usr/bin/env bash
# Do whatever set-up is missing: Firedrake, unless one is active, and then this checkout.
set -euo pipefail
cd "$(dirname "$0")/.."
. scripts/environment.sh

if ! equipoise_other_firedrake_is_active; then
  bash scripts/build-firedrake.sh "$EQUIPOISE_VENV" "$EQUIPOISE_FIREDRAKE_VERSION"
  . scripts/environment.sh
fi

pins=$(equipoise_pin_firedrake)

# Several checkouts may share the environment, so see which one it points to.
installed_from_here() {
  python3 -c 'import equipoise, pathlib, sys
sys.exit(pathlib.Path.cwd() not in pathlib.Path(equipoise.__file__).resolve().parents)' 2>/dev/null
}
wanted=$(command -v python3; cksum <setup.cfg)
if ! installed_from_here || [ "$(cat build/installed 2>/dev/null)" != "$wanted" ]; then
  echo "setup: installing Equipoise and its test tools for $(command -v python3)"
  mkdir -p build
  echo "$pins" >build/constraints.txt
  python3 -m pip install --quiet --quiet --constraint build/constraints.txt --editable '.[dev]'
  echo "$wanted" >build/installed
fi
