#!/usr/bin/env bash
# Do whatever set-up is missing: Firedrake, unless one is active, and then this checkout.
set -euo pipefail
cd "$(dirname "$0")/.."
. scripts/environment.sh

fail() { echo "setup: $*" >&2; exit 1; }

find_package_manager() {
  # `conda init` and its kin leave only a shell function, and one of these variables.
  type -P micromamba || type -P mamba || type -P conda ||
    type -P "${MAMBA_EXE:-}" || type -P "${CONDA_EXE:-}"
}

check_python() {
  python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    fail "Equipoise needs Python 3.11 or later, and python3 is" \
      "$(python3 --version 2>/dev/null || echo missing). Put a newer one first on the path," \
      "or micromamba, mamba or conda, which bring their own."
}

from_source() {
  [ -f "$EQUIPOISE_VENV/finished/python" ] || check_python
  bash scripts/build-firedrake.sh "$EQUIPOISE_VENV" "$EQUIPOISE_FIREDRAKE_VERSION"
}

from_conda_forge() {
  bash scripts/fetch-firedrake.sh "$EQUIPOISE_CONDA" "$EQUIPOISE_FIREDRAKE_VERSION" "$1"
}

install_firedrake() {
  local package_manager
  case $(equipoise_finished_environment):${EQUIPOISE_SETUP:-auto} in
    conda:*) ;;
    source:* | :source) from_source ;;  # a finished build may still have lost a Debian package
    :conda)
      package_manager=$(find_package_manager) ||
        fail "EQUIPOISE_SETUP=conda needs micromamba, mamba or conda on the path."
      from_conda_forge "$package_manager"
      ;;
    :auto)
      if package_manager=$(find_package_manager); then
        from_conda_forge "$package_manager" && return
        echo "setup: conda-forge did not work, so PETSc is built from source instead" >&2
      fi
      from_source
      ;;
  esac
}

case ${EQUIPOISE_SETUP:-auto} in
  auto | conda | source) ;;
  *) fail "EQUIPOISE_SETUP is '$EQUIPOISE_SETUP', but must be auto, conda or source." ;;
esac
if ! equipoise_other_firedrake_is_active; then
  install_firedrake
  equipoise_enter
fi
check_python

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
