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

if [ -f "$EQUIPOISE_VENV/finished/firedrake" ] && ! equipoise_other_firedrake_is_active; then
  # shellcheck disable=SC1091
  . "$EQUIPOISE_VENV/bin/activate"
fi
