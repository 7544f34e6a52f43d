#!/usr/bin/env bash
# Build Firedrake into a virtual environment from Debian and PyPI packages.
# Each finished stage leaves a mark, so a second call goes on where the first one stopped.
# usage: build-firedrake.sh VENV FIREDRAKE_VERSION
set -euo pipefail
venv=${1:?usage: build-firedrake.sh VENV FIREDRAKE_VERSION}
firedrake_version=${2:?usage: build-firedrake.sh VENV FIREDRAKE_VERSION}
petsc_version=3.26.0
log=$venv.log
debian_packages=(
  build-essential gfortran patchelf pkg-config python3-dev python3-venv
  libhdf5-openmpi-dev libmumps-ptscotch-dev libopenblas-dev libopenmpi-dev
  libptscotch-dev libscalapack-openmpi-dev openmpi-bin zlib1g-dev
)

fail() { echo "setup: $*" >&2; exit 1; }

list_missing_packages() {
  local package
  for package in "${debian_packages[@]}"; do
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || echo "$package"
  done
}

install_system_packages() {
  "${as_root[@]}" dpkg --configure -a  # finishes an installation that was interrupted
  "${as_root[@]}" apt-get update
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install --yes "${missing[@]}"
}

compile() { pip install --no-cache-dir --no-build-isolation "$@"; }

make_python() {
  python3 -m venv "$venv"
  "$venv/bin/pip" install --upgrade pip setuptools wheel Cython numpy
}

make_petsc() {
  local hdf5 libraries
  hdf5=/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi
  libraries=(
    --with-zlib
    --with-scalapack-lib=-lscalapack-openmpi
    --with-hdf5-include=/usr/include/hdf5/openmpi
    "--with-hdf5-lib=[$hdf5/libhdf5_hl.so,$hdf5/libhdf5.so]"
    --with-mumps-include=/usr/include
    "--with-mumps-lib=[-ldmumps_ptscotch,-lmumps_common_ptscotch,-lpord_ptscotch]"
    --with-ptscotch-include=/usr/include/scotch
    "--with-ptscotch-lib=[-lptesmumps,-lptscotch,-lptscotcherr,-lesmumps,-lscotch,-lscotcherr]"
  )
  # PETSc's own limit on the load would leave half of the cores idle.
  PETSC_CONFIGURE_OPTIONS="${libraries[*]} --with-x=0 --with-fortran-bindings=0 \
--with-strict-petscerrorcode --COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --FOPTFLAGS=-O2 \
--with-make-np=$(nproc) --with-make-load=999" compile "petsc==$petsc_version"
}

make_bindings() {
  pip install mpi4py petsctools pkgconfig pybind11 \
    'firedrake-rtree>=2026.3' 'libsupermesh>=2026.3' 'rtree>=1.2'
  # Optimising these two wrappers would add twenty minutes and no speed.
  export CFLAGS='-O0 -g0'
  compile --no-deps "petsc4py==$petsc_version" &
  local petsc4py_build=$!
  CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi compile --no-deps --no-binary h5py h5py
  wait "$petsc4py_build"
}

make_firedrake() {
  # Firedrake compiles against the PETSc above; its dependencies want isolated builds.
  CC=mpicc CXX=mpicxx CFLAGS='-O1 -g0' compile --no-deps "firedrake==$firedrake_version"
  pip install "firedrake[check]==$firedrake_version"
  python -c 'import firedrake'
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
  [ -f "$venv/finished/$1" ] && return
  logged "$2" "make_$1"
  mkdir -p "$venv/finished"
  touch "$venv/finished/$1"
}

command -v apt-get >/dev/null ||
  fail "this build needs Debian or Ubuntu. Elsewhere, install and activate Firedrake, then try again."
mkdir -p "$(dirname "$venv")"
exec 9>"$venv.lock"
flock --nonblock 9 || { echo "setup: waiting for another build in $venv"; flock 9; }

mapfile -t missing < <(list_missing_packages)
[ ${#missing[@]} = 0 ] && [ -f "$venv/finished/firedrake" ] && exit 0
echo "setup: building PETSc $petsc_version and Firedrake $firedrake_version in $venv"
echo "setup: this happens once, and takes 8 to 25 minutes on two cores. The log is $log"

if [ ${#missing[@]} != 0 ]; then
  as_root=()
  if [ "$(id -u)" != 0 ]; then
    echo "setup: sudo is needed to install ${missing[*]}"
    sudo --validate || fail "ask an administrator to install those packages, then try again."
    as_root=(sudo)
  fi
  logged "Debian packages: ${missing[*]}" install_system_packages
fi

export OMP_NUM_THREADS=1 OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
unset PETSC_DIR PETSC_ARCH
stage python "a Python environment"
# shellcheck disable=SC1091
. "$venv/bin/activate"
stage petsc "PETSc (the longest stage)"
PETSC_DIR=$(python -m petsc --prefix)
export PETSC_DIR
stage bindings "petsc4py and parallel h5py"
stage firedrake "Firedrake"
echo "setup: $(date +%T) Firedrake is ready"
