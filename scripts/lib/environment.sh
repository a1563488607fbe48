# shellcheck shell=bash
# Finds or builds the environment. Sourced by the scripts, which then call `use_environment`.
# Every message goes to standard error, because standard output belongs to the program.

root=$(CDPATH='' cd -P -- "$(dirname -- "${BASH_SOURCE[0]}")/../.." && pwd)
# shellcheck source=scripts/lib/recipe.sh
source "$root/scripts/lib/recipe.sh"

cache=${GARK_FEM_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/gark-fem}
[[ $cache == /* ]] || cache=$PWD/$cache
venv=$cache/venv
# Importing Firedrake sets XDG_CACHE_HOME, which would mislead a script that a test starts.
export GARK_FEM_CACHE=$cache

test_packages=(
    chromium chromium-driver
    # PyPI's gmsh links these, even when it opens no window.
    libfontconfig1 libgl1 libglu1-mesa libgomp1 libxcursor1 libxfixes3 libxft2 libxinerama1
    libxrender1
)

# A stamp is a file in the venv that holds what a finished step was done for.
has_stamp() { [[ -f $venv/$1.stamp && $(<"$venv/$1.stamp") == "$2" ]]; }
write_stamp() { printf '%s\n' "$2" >"$venv/$1.stamp"; }

is_supported() { [[ $(system_name) == debian-1[23]-* ]]; }

# Whether the python3 on the PATH has a Firedrake other than the one built here.
firedrake_is_active() {
    local found
    # Asking costs up to 0.2 s. With nothing activated, the answer that led to a build stands.
    [[ ${VIRTUAL_ENV:-}${CONDA_PREFIX:-}${PYTHONPATH:-} || ! -f $venv/build.stamp ]] || return 1
    found=$(command -v python3) && [[ $found != "$venv/bin/python3" ]] || return 1
    # Importing it would take seconds. A folder called firedrake has no origin.
    python3 -c 'import importlib.util as u; raise SystemExit(not u.find_spec("firedrake").origin)' \
        </dev/null &>/dev/null
}

# locked COMMAND...   Runs a set-up step in one process at a time. The kernel frees the lock
# however its holder ends.
locked() (
    exec </dev/null >&2
    mkdir -p "$cache" || true
    [[ -d $cache && -w $cache ]] ||
        die "cannot write to $cache. Set GARK_FEM_CACHE to another folder."
    exec 9>"$cache/lock"
    # macOS has no flock, but there the only step is a pip install into an active environment.
    if command -v flock >/dev/null && ! flock -n 9; then
        say "waiting for another process that is setting up $cache"
        flock 9
    fi
    # Under mpiexec, the MPI programs that a build runs would otherwise pose as this rank.
    unset "${!OMPI_@}" "${!PMIX_@}" "${!PMI_@}" "${!PRTE_@}"
    allow_mpi_as_root
    "$@"
)

allow_mpi_as_root() {
    ((EUID != 0)) || export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
}

# dpkg's hundreds of lines would bury our messages. Its errors still show.
install_quietly() { install_system_packages "$@" >/dev/null; }

# install_requirements [EXTRA]
install_requirements() {
    local missing
    missing=$(missing_requirements "$@")
    [[ $missing ]] || return 0
    say "installing with $python (about a minute): ${missing//$'\n'/ }"
    "$python" -m pip install -q -r /dev/stdin <<<"$missing" ||
        die "pip could not install these packages: ${missing//$'\n'/ }"
}

missing_requirements() {
    "$python" "$root/scripts/lib/missing_requirements.py" "$root/setup.cfg" "$@" </dev/null
}

build_venv() {
    local system
    system=$(system_name)
    [[ ! -s $cache/system || $(<"$cache/system") == "$system" ]] ||
        die "$cache was built on $(<"$cache/system"), and this is $system." \
            "Remove that folder, or set GARK_FEM_CACHE to another."
    echo "$system" >"$cache/system"

    say "setting up Firedrake $firedrake_version in $cache. This happens once, and takes" \
        "10 to 15 minutes on two cores. If interrupted, it keeps what it has compiled."
    install_quietly "${firedrake_packages[@]}"
    # An interrupted pip can leave half a package, and refilling a venv from wheels is quick.
    [[ ! -e $cache/unfinished ]] || rm -rf "$venv"
    [[ -d $venv ]] || touch "$cache/unfinished"
    unset PYTHONPATH
    build_firedrake "$venv" "$cache/wheels"
    rm -f "$cache/unfinished"
    say "Firedrake is ready, after $((SECONDS / 60)) min $((SECONDS % 60)) s"
}

# update_venv BUILD REQUIREMENTS [EXTRA]   The stamps are read again here, under the lock,
# because the process before may have done the work.
update_venv() {
    local build=$1 requirements=$2
    shift 2
    if ! has_stamp build "$build"; then
        build_venv
        write_stamp build "$build"
    fi
    if ! has_stamp "${1:-run}" "$requirements"; then
        install_requirements "$@"
        write_stamp "${1:-run}" "$requirements"
    fi
}

# use_built_firedrake [EXTRA]
use_built_firedrake() {
    local build requirements
    is_supported || die "no Firedrake is active, and this script can build one only on Debian 12" \
        "and 13, not on $(system_name). Install Firedrake (https://www.firedrakeproject.org/install)," \
        "activate its environment and run this again, or use the container (docs/containers.md)."
    python=$venv/bin/python3
    # These would point petsc4py at another PETSc than the one it was built with.
    unset PETSC_DIR PETSC_ARCH
    build="$(system_name) petsc $petsc_version h5py $h5py_version firedrake $firedrake_version"
    requirements=$(<"$root/setup.cfg")
    if ! has_stamp build "$build" || ! has_stamp "${1:-run}" "$requirements"; then
        locked update_venv "$build" "$requirements" "$@"
    fi
    export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH
}

# use_active_firedrake [EXTRA]   No stamps here: the environment is the user's, and may change.
use_active_firedrake() {
    local missing
    python=$(command -v python3)
    missing=$(missing_requirements "$@")
    [[ ! $missing ]] || locked install_requirements "$@"
}

# A failure is not repeated at every start, since all but stretched cells work without Mmg.
try_to_install_mmg() {
    [[ ! -f $cache/mmg-$mmg_version.tried ]] || return 0
    install_mmg "$cache/mmg" || say "could not install Mmg, so no cells will be stretched." \
        "To try again, remove $cache/mmg-$mmg_version.tried."
    touch "$cache/mmg-$mmg_version.tried"
}

use_mmg() {
    ! command -v mmg2d_O3 >/dev/null || return 0
    [[ -f $cache/mmg-$mmg_version.tried ]] || locked try_to_install_mmg
    export PATH=$PATH:$cache/mmg/bin
}

# use_environment [EXTRA]   Sets $python to a Python that has Firedrake, the requirements in
# setup.cfg (with those of EXTRA) and this checkout's gark_fem.
use_environment() {
    if firedrake_is_active; then
        use_active_firedrake "$@"
    else
        use_built_firedrake "$@"
    fi
    use_mmg
    # Not an editable install, which would tie an environment that checkouts share to one of them.
    export PYTHONPATH=$root${PYTHONPATH:+:$PYTHONPATH}
    # The parallelism is MPI's, and threads would compete with it for the cores.
    export OMP_NUM_THREADS=${OMP_NUM_THREADS:-1}
    export OPENBLAS_NUM_THREADS=${OPENBLAS_NUM_THREADS:-$OMP_NUM_THREADS}
    allow_mpi_as_root
}

use_test_environment() {
    use_environment test
    if is_supported && ! dpkg_has "${test_packages[@]}"; then
        locked install_quietly "${test_packages[@]}"
    fi
    # Tests may start more ranks than there are cores, and two workers must not pin theirs to
    # the same ones. Open MPI 4 reads the first two variables, and Open MPI 5 the others.
    export OMPI_MCA_mpi_yield_when_idle=1  # a waiting rank must not starve the other worker
    export OMPI_MCA_rmaps_base_oversubscribe=1 OMPI_MCA_hwloc_base_binding_policy=none
    export PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
    export PRTE_MCA_hwloc_default_binding_policy=none
}
