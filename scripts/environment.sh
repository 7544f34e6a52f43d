# shellcheck shell=bash
# Source this file (bash or zsh) to enter the environment that `make setup` prepared.
# A Firedrake that is already active is left in charge.

EQUIPOISE_FIREDRAKE_VERSION=2026.10.0
EQUIPOISE_VENV=${EQUIPOISE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/equipoise}/firedrake-$EQUIPOISE_FIREDRAKE_VERSION

# Parallelism is MPI's: threads inside a rank only compete with the other ranks.
export OMP_NUM_THREADS=1
if [ "$(id -u)" = 0 ]; then
  export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi

equipoise_other_firedrake_is_active() {
  [ "${VIRTUAL_ENV:-}" != "$EQUIPOISE_VENV" ] && python3 -c 'import firedrake' >/dev/null 2>&1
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

if [ -f "$EQUIPOISE_VENV/finished/firedrake" ] && ! equipoise_other_firedrake_is_active; then
  # shellcheck disable=SC1091
  . "$EQUIPOISE_VENV/bin/activate"
fi
