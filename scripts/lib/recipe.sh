# shellcheck shell=bash disable=SC2034 # the variables are read by those who source this
# How Firedrake is built from Debian's and PyPI's packages. Sourced by environment.sh and by
# docker/Dockerfile, under `set -euo pipefail`.

petsc_version=3.26.0
h5py_version=3.16.0
firedrake_version=2026.10.0
mmg_version=5.8.0

# Debian's own Python, whatever is first on the PATH: python3-dev holds its headers.
system_python=/usr/bin/python3
os_release=/etc/os-release

# Needed after the build too, because Firedrake compiles and links its kernels as it runs.
firedrake_packages=(
    build-essential gfortran pkg-config python3-dev python3-venv zlib1g-dev ca-certificates
    libopenmpi-dev openmpi-bin libopenblas-dev libhdf5-openmpi-dev
    libmumps-dev libscalapack-openmpi-dev libptscotch-dev libsuitesparse-dev
)

say() { printf 'gark-fem: %s\n' "$*" >&2; }

die() {
    say "$@"
    exit 1
}

# Prints, for example, debian-12-x86_64. Wheels built on one such system suit no other.
system_name() (
    # shellcheck source=/dev/null
    [[ ! -r $os_release ]] || source "$os_release"
    echo "${ID:-$(uname -s)}-${VERSION_ID:-unknown}-$(uname -m)"
)

# dpkg_has PACKAGE...
dpkg_has() {
    local states
    states=$(dpkg-query -W -f '${db:Status-Status} ' "$@" 2>/dev/null) &&
        [[ $states =~ ^(installed\ )+$ ]]
}

# install_system_packages PACKAGE...   The only step that needs root, and only if one is missing.
install_system_packages() {
    local package missing=() as_root=(env DEBIAN_FRONTEND=noninteractive)
    for package; do
        dpkg_has "$package" || missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    local advice="As root, run: apt-get install --no-install-recommends ${missing[*]}"
    if [[ $(id -u) != 0 ]]; then
        command -v sudo >/dev/null || die "system packages are missing, and so is sudo. $advice"
        as_root=(sudo "${as_root[@]}")
    fi
    say "installing system packages (1 to 2 minutes): ${missing[*]}"
    # The first command finishes an interrupted installation; the second fails if any one
    # repository is down. Only the third can tell whether either failure matters.
    "${as_root[@]}" dpkg --configure -a || true
    "${as_root[@]}" apt-get update -qq || true
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=600 \
        "${missing[@]}" || die "could not install the system packages. $advice"
}

# install_from_source WHEEL_DIR NAME VERSION DURATION
install_from_source() {
    local wheels=$1 name=$2 version=$3 duration=$4
    if ! compgen -G "$wheels/$name-$version-*.whl" >/dev/null; then
        say "compiling $name $version (about $duration)"
        # Moved into place when whole, so that an interrupted build leaves no wheel to reuse.
        rm -rf "$wheels/partial"
        pip wheel -q --no-cache-dir --no-build-isolation --no-deps --no-binary "$name" \
            -w "$wheels/partial" "$name==$version"
        mv "$wheels/partial"/*.whl "$wheels"
        rmdir "$wheels/partial"
    fi
    pip install -q "$wheels/$name-$version"-*.whl
}

# No hypre: Debian 12's passes configure but does not compile against this PETSc. GAMG is built in.
petsc_options() {
    local hdf5 cores
    hdf5=/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi
    cores=$(env -u OMP_NUM_THREADS nproc) # nproc obeys that variable
    echo --with-fortran-bindings=0 --with-x=0 --with-zlib=1 "--with-make-np=$cores" \
        --COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --FOPTFLAGS=-O2 \
        --with-blaslapack-lib=-lopenblas --with-scalapack-lib=-lscalapack-openmpi \
        --with-hdf5-include=/usr/include/hdf5/openmpi \
        "--with-hdf5-lib=[$hdf5/libhdf5_hl.so,$hdf5/libhdf5.so]" \
        --with-mumps-include=/usr/include \
        "--with-mumps-lib=[libdmumps.so,libsmumps.so,libcmumps.so,libzmumps.so,libmumps_common.so,libpord.so]" \
        --with-ptscotch-include=/usr/include/scotch \
        "--with-ptscotch-lib=[libptesmumps.so,libptscotch.so,libptscotcherr.so,libscotch.so]" \
        --with-suitesparse-include=/usr/include/suitesparse \
        "--with-suitesparse-lib=[libspqr.so,libumfpack.so,libklu.so,libcholmod.so,libbtf.so,libccolamd.so,libcolamd.so,libcamd.so,libamd.so,libsuitesparseconfig.so]"
}

# build_firedrake VENV WHEEL_DIR   Needs firedrake_packages. Wheels in WHEEL_DIR are reused.
build_firedrake() {
    local venv=$1 wheels=$2
    mkdir -p "$wheels"
    [[ -x $venv/bin/pip ]] || "$system_python" -m venv "$venv"
    local -x VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH

    say "installing the build tools"
    # PETSc's install step calls patchelf, and without it fails only after the whole compile.
    pip install -q -U pip
    pip install -q "setuptools>=77" wheel cython numpy pkgconfig pybind11 patchelf mpi4py

    PETSC_CONFIGURE_OPTIONS=$(petsc_options) \
        install_from_source "$wheels" petsc "$petsc_version" "6 minutes"
    CFLAGS="-O1 -g0" install_from_source "$wheels" petsc4py "$petsc_version" "2 minutes"
    # PyPI's h5py wheel is serial; CheckpointFile needs the HDF5 that PETSc links.
    CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi CFLAGS="-O1 -g0" \
        install_from_source "$wheels" h5py "$h5py_version" "2 minutes"

    local -x CC=mpicc CXX=mpicxx
    pip install -q libsupermesh firedrake-rtree rtree petsctools
    CFLAGS="-O2 -g0" install_from_source "$wheels" firedrake "$firedrake_version" "2 minutes"
}

# install_mmg PREFIX   Puts the remesher into PREFIX/bin. Debian has no package of it, so it comes
# from conda-forge where that is at hand, and is otherwise compiled from its makers' release.
install_mmg() {
    local prefix=$1 tool
    rm -rf "$prefix" "$prefix-source"
    for tool in micromamba mamba conda; do
        command -v "$tool" >/dev/null || continue
        say "installing the remesher Mmg $mmg_version with $tool"
        "$tool" create -q -y -p "$prefix" --override-channels -c conda-forge \
            "mmgsuite=$mmg_version" >/dev/null && return
    done
    say "compiling the remesher Mmg $mmg_version (about a minute)"
    # A subshell, because to lack these packages is no reason to end the script.
    (command -v git >/dev/null && command -v cmake >/dev/null || install_system_packages git cmake) >/dev/null &&
        git -c advice.detachedHead=false clone -q --depth 1 --branch "v$mmg_version" \
            https://github.com/MmgTools/mmg.git "$prefix-source" &&
        cmake -S "$prefix-source" -B "$prefix-source/build" -DCMAKE_BUILD_TYPE=Release \
            -DBUILD=MMG2D -DUSE_SCOTCH=OFF -DUSE_VTK=OFF -DUSE_ELAS=OFF >/dev/null &&
        cmake --build "$prefix-source/build" --parallel 2 >/dev/null &&
        install -D "$prefix-source/build/bin/mmg2d_O3" "$prefix/bin/mmg2d_O3" &&
        rm -rf "$prefix-source"
}
