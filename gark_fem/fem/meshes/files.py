"""Reading the first mesh from a file."""

from pathlib import Path

from firedrake import COMM_WORLD, Mesh, MeshGeometry
from petsc4py import PETSc

from gark_fem.errors import InputError, last_line
from gark_fem.fem.checkpoints import VettedCheckpointFile
from gark_fem.fem.meshes.gmsh import read_gmsh

CHECKPOINTS = (".h5", ".hdf5")
PACKAGES = {".e": "exodusii", ".exo": "exodusii", ".cgns": "cgns"}
"""The formats that PETSc reads only if it was built with a package."""
CONVERT = "Convert it to Gmsh's format 4.1 with Gmsh or meshio."
LOOSE_FACET = "Could not determine Plex facet"
"""What PETSc says of a facet in a Gmsh file that belongs to no cell."""


def read_mesh(path: Path) -> MeshGeometry:
    """Return the mesh in a file, whose suffix gives its format. The default is Gmsh's."""
    if not path.is_file():
        raise InputError(f"The mesh file {path} does not exist.")
    suffix = path.suffix.lower()
    read, advice = read_gmsh, "Save it again from Gmsh, in format 4.1 or 2.2."
    if suffix in CHECKPOINTS:
        read, advice = _read_checkpoint, "Save it with Firedrake's CheckpointFile.save_mesh."
    elif suffix in PACKAGES:
        read, advice = _read_with_package, CONVERT
    try:
        return read(path)
    except InputError as error:
        raise InputError(f"The mesh file {path} {error}") from None
    except (PETSc.Error, OSError, RuntimeError, ValueError, LookupError) as error:
        if LOOSE_FACET in last_line(error):
            advice = (
                "A physical group holds facets that belong to no saved cell. Gmsh saves only "
                "physical groups once there are any, so put every surface or volume in one."
            )
        raise InputError(
            f"The mesh file {path} cannot be read ({last_line(error)}). {advice}"
        ) from error


def _read_checkpoint(path: Path) -> MeshGeometry:
    with VettedCheckpointFile(path, COMM_WORLD) as file:
        names = file.mesh_names()
        if len(names) > 1:
            raise InputError(
                f"holds several meshes ({', '.join(names)}). Load one of them in make_mesh."
            )
        if not names:
            raise ValueError("it holds no mesh of Firedrake's")
        # Left to itself, a loaded mesh tells its refinements that they need no overlap.
        return file.load_mesh(names[0], distribution_parameters={})


def _read_with_package(path: Path) -> MeshGeometry:
    package = PACKAGES[path.suffix.lower()]
    if not PETSc.Sys.hasExternalPackage(package):
        raise InputError(
            f"needs a PETSc that was built with {package}, and this one was not. {CONVERT}"
        )
    return Mesh(str(path))
