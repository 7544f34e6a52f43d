# shellcheck shell=bash
# What the two builds of Firedrake share. Source it once `folder` and `firedrake_version` are set.
# Each finished stage leaves a mark, so a second call goes on where the first one stopped.

petsc_version=3.26.0
log=$folder.log
# `nproc` would obey these two, and a rank's one thread is no limit for a build.
cores=$(env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)

export OMP_NUM_THREADS=1 OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
# Firedrake's source holds C that Cython made for another NumPy, and would not make again.
export CYTHON_FORCE_REGEN=1
unset PETSC_DIR PETSC_ARCH PYTHONPATH

fail() { echo "setup: $*" >&2; exit 1; }

wait_for_other_builds() {
  mkdir -p "$(dirname "$folder")"
  command -v flock >/dev/null || return 0
  exec 9>"$folder.lock"
  flock --nonblock 9 || { echo "setup: waiting for another build in $folder"; flock 9; }
}

logged() {
  echo "setup: $(date +%T) $1"
  # Not `... || fail`: bash ignores `set -e` inside a condition.
  set +e
  (set -e; "$2") >>"$log" 2>&1
  local status=$?
  set -e
  if [ $status != 0 ]; then
    tail -n 20 "$log" >&2
    fail "failed at: $1. The whole log is $log. Run the command again to go on from here."
  fi
}

stage() {
  [ -f "$folder/finished/$1" ] && return
  logged "$2" "make_$1"
  mkdir -p "$folder/finished"
  touch "$folder/finished/$1"
}

# Run two functions at once, and fail if either does, but only when both have ended.
together() {
  local first second status=0
  "$1" & first=$!
  "$2" & second=$!
  wait "$first" || status=$?
  wait "$second" || status=$?
  return $status
}

compile() { python -m pip install --no-cache-dir --no-build-isolation "$@"; }

install_build_tools() {
  python -m pip install mpi4py petsctools pkgconfig pybind11 \
    'firedrake-rtree>=2026.3' 'libsupermesh>=2026.3' 'rtree>=1.2'
}

# Optimising a wrapper would add minutes and no speed.
compile_h5py() { CC=mpicc HDF5_MPI=ON CFLAGS='-O0 -g0' compile --no-deps --no-binary h5py h5py; }

# Against this environment's PETSc. Firedrake's dependencies want isolated builds, and come after.
compile_firedrake() {
  CC=mpicc CXX=mpicxx CFLAGS='-O1 -g0' compile --no-deps "firedrake==$firedrake_version"
}

complete_firedrake() {
  python -m pip install "firedrake[check]==$firedrake_version"
  python -c 'import firedrake'
}
