#!/usr/bin/env bash
# Put Firedrake on conda-forge's ready-made PETSc, MPI and compilers. It needs no root.
# usage: fetch-firedrake.sh FOLDER FIREDRAKE_VERSION PACKAGE_MANAGER
set -euo pipefail
usage="usage: fetch-firedrake.sh FOLDER FIREDRAKE_VERSION PACKAGE_MANAGER"
folder=${1:?$usage} firedrake_version=${2:?$usage} package_manager=${3:?$usage}
# shellcheck disable=SC1091
. "$(dirname "$0")/stages.sh"

# What entering the environment takes. Users' shells source it too, so that they need no conda.
write_activation() {
  {
    printf 'EQUIPOISE_ENTERED=%q\n' "$folder"
    cat <<'END'
case $PATH in "$EQUIPOISE_ENTERED/bin:"*) ;; *) PATH=$EQUIPOISE_ENTERED/bin:$PATH ;; esac
export PATH PETSC_DIR=$EQUIPOISE_ENTERED PYTHONNOUSERSITE=1
# PyOP2 does not recognise these compilers by their long names.
export OMPI_CC=gcc OMPI_CXX=g++ OMPI_FC=gfortran
unset PETSC_ARCH EQUIPOISE_ENTERED
hash -r
END
  } >"$folder/enter.sh"
}

make_packages() {
  rm -rf "$folder"  # what an interrupted attempt left
  # Not h5py: conda-forge's parallel one wants another HDF5 than its PETSc.
  "$package_manager" create --yes --quiet --prefix "$folder" \
    --override-channels --channel conda-forge \
    python=3.11 pip "petsc=$petsc_version=real*" "petsc4py=$petsc_version" openmpi mpi4py \
    c-compiler cxx-compiler fortran-compiler pkg-config cython numpy scipy setuptools wheel pybind11
  write_activation
}

make_tools() { install_build_tools; }

make_firedrake() {
  export HDF5_DIR=$folder
  together compile_h5py compile_firedrake
  complete_firedrake
}

case $folder in
  *[[:space:]]*) fail "conda-forge's compilers cannot work in $folder, whose name has a blank." ;;
esac
wait_for_other_builds
[ -f "$folder/finished/firedrake" ] && exit 0
echo "setup: installing PETSc $petsc_version and Firedrake $firedrake_version in $folder"
echo "setup: this happens once, and takes a few minutes. The log is $log"
stage packages "PETSc, MPI and compilers from conda-forge, with $(basename "$package_manager")"
# shellcheck disable=SC1091
. "$folder/enter.sh"
stage tools "what Firedrake is built with"
stage firedrake "Firedrake and parallel h5py"
echo "setup: $(date +%T) Firedrake is ready"
