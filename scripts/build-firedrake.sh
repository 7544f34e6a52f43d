#!/usr/bin/env bash
# Build PETSc and Firedrake from source, into a virtual environment, on Debian's libraries.
# usage: build-firedrake.sh FOLDER FIREDRAKE_VERSION
set -euo pipefail
usage="usage: build-firedrake.sh FOLDER FIREDRAKE_VERSION"
folder=${1:?$usage} firedrake_version=${2:?$usage}
# shellcheck disable=SC1091
. "$(dirname "$0")/stages.sh"

debian_packages=(
  build-essential gfortran patchelf pkg-config python3-dev python3-venv
  libhdf5-openmpi-dev libmumps-ptscotch-dev libopenblas-dev libopenmpi-dev
  libptscotch-dev libscalapack-openmpi-dev openmpi-bin zlib1g-dev
)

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

make_python() {
  python3 -m venv "$folder"
  "$folder/bin/pip" install --upgrade pip setuptools wheel Cython numpy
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
--with-make-np=$cores --with-make-load=999" compile "petsc==$petsc_version"
}

compile_petsc4py() { CFLAGS='-O0 -g0' compile --no-deps "petsc4py==$petsc_version"; }

make_bindings() {
  install_build_tools
  export HDF5_PKGCONFIG_NAME=hdf5-openmpi
  together compile_petsc4py compile_h5py
}

make_firedrake() {
  compile_firedrake
  complete_firedrake
}

command -v apt-get >/dev/null ||
  fail "building from source needs Debian or Ubuntu. Elsewhere, put micromamba, mamba or conda" \
    "on the path, or install and activate Firedrake. Then try again."
wait_for_other_builds

mapfile -t missing < <(list_missing_packages)
[ ${#missing[@]} = 0 ] && [ -f "$folder/finished/firedrake" ] && exit 0
echo "setup: building PETSc $petsc_version and Firedrake $firedrake_version in $folder"
echo "setup: this happens once, and takes 8 to 20 minutes on two cores. The log is $log"

if [ ${#missing[@]} != 0 ]; then
  as_root=()
  if [ "$(id -u)" != 0 ]; then
    echo "setup: sudo is needed to install ${missing[*]}"
    sudo --validate || fail "ask an administrator to install those packages, then try again."
    as_root=(sudo)
  fi
  logged "Debian packages: ${missing[*]}" install_system_packages
fi

stage python "a Python environment"
# shellcheck disable=SC1091
. "$folder/bin/activate"
stage petsc "PETSc (the longest stage)"
PETSC_DIR=$(python -m petsc --prefix)
export PETSC_DIR
stage bindings "petsc4py and parallel h5py"
stage firedrake "Firedrake"
echo "setup: $(date +%T) Firedrake is ready"
