# shellcheck shell=bash
# Source this file (bash or zsh) to enter the environment that `make setup` prepared.
# A Firedrake that is already active is left in charge.

EQUIPOISE_FIREDRAKE_VERSION=2026.10.0
# One folder for what is built from source, and one for what comes from conda-forge.
EQUIPOISE_VENV=${EQUIPOISE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/equipoise}/firedrake-$EQUIPOISE_FIREDRAKE_VERSION
case $EQUIPOISE_VENV in /*) ;; *) EQUIPOISE_VENV=$PWD/$EQUIPOISE_VENV ;; esac
EQUIPOISE_CONDA=$EQUIPOISE_VENV-conda

# Parallelism is MPI's: threads inside a rank only compete with the other ranks.
export OMP_NUM_THREADS=1
if [ "$(id -u)" = 0 ]; then
  export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi

equipoise_other_firedrake_is_active() {
  case $(command -v python3) in
    "$EQUIPOISE_VENV"/bin/* | "$EQUIPOISE_CONDA"/bin/*) return 1 ;;
  esac
  python3 -c 'import firedrake' >/dev/null 2>&1
}

# Prints `conda` or `source`: the finished environment that EQUIPOISE_SETUP allows, if there is one.
equipoise_finished_environment() {
  if [ "${EQUIPOISE_SETUP:-auto}" != source ] && [ -f "$EQUIPOISE_CONDA/finished/firedrake" ]; then
    echo conda
  elif [ "${EQUIPOISE_SETUP:-auto}" != conda ] && [ -f "$EQUIPOISE_VENV/finished/firedrake" ]; then
    echo source
  fi
}

# Prints pip's constraints that keep the active Firedrake as it is. Fails if that is the wrong one.
equipoise_pin_firedrake() {
  python3 - "${EQUIPOISE_FIREDRAKE_VERSION%.*}" <<'END'
import sys
from importlib.metadata import distributions

series = sys.argv[1]
installed = {d.name.lower(): d.version for d in reversed(list(distributions())) if d.name}
found = installed.get("firedrake", "of no known version")
if not f"{found}.".startswith(f"{series}."):
    sys.exit(
        f"setup: Equipoise needs Firedrake {series}, and the active one is {found}. Nothing has "
        "been changed. Deactivate it, and set-up will build the right one in a folder of its own."
    )
for name in ("firedrake", "h5py", "mpi4py", "numpy", "petsc4py", "petsctools"):
    if name in installed:
        print(f"{name}==={installed[name]}")
END
}

# shellcheck disable=SC1091
equipoise_enter() {
  local wanted
  wanted=$(equipoise_finished_environment)
  if [ -z "$wanted" ] || equipoise_other_firedrake_is_active; then
    return 0
  elif [ "$wanted" = conda ]; then
    . "$EQUIPOISE_CONDA/enter.sh"
  else
    if [ "${PETSC_DIR:-}" = "$EQUIPOISE_CONDA" ]; then  # this shell was in the other one
      PATH=${PATH//"$EQUIPOISE_CONDA/bin:"/}
      unset PETSC_DIR OMPI_CC OMPI_CXX OMPI_FC
    fi
    . "$EQUIPOISE_VENV/bin/activate"
  fi
}

equipoise_enter
