"""Reading a Gmsh file, without the silent changes that PETSc's reader can make."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from firedrake import COMM_WORLD, Mesh, MeshGeometry
from mpi4py.MPI import Comm
from petsc4py import PETSc
from petsctools import OptionsManager

from gark_fem.errors import InputError, last_line
from gark_fem.fem.groups import Groups, gmsh_groups, note_file, with_groups
from gark_fem.fem.meshes.gmsh_tags import unsigned
from gark_fem.fem.meshes.second_order import Bulges, second_order_nodes, with_second_order_nodes
from gark_fem.progress import log

HEADER_BYTES = 65536  # room for comments before the format's name
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CORNERS = {1: {2}, 2: {3, 4}, 3: {4, 8}}  # how many Firedrake's cells have, by dimension


def read_gmsh(path: Path) -> MeshGeometry:
    """Return the mesh in a Gmsh file, or raise the same error on all ranks.

    PETSc reads on rank 0, so that rank vets the file alone before the others wait for it.
    """
    with TemporaryDirectory() as folder:
        found: tuple[Path, int, int] | Exception = (path, 0, 0)
        bulges = None
        groups: Groups = ()
        if COMM_WORLD.rank == 0:
            try:
                plain = _plain(path, Path(folder, "mesh.msh"))
                version = _version(plain)
                groups = gmsh_groups(plain.read_bytes())
                dimension = _vetted_dimension(plain, version)
                found, bulges = (plain, version, dimension), _bulges(plain, version, dimension)
            except InputError as error:
                found = error
            except (PETSc.Error, OSError, ValueError) as error:
                found = RuntimeError(last_line(error))
        found = COMM_WORLD.bcast(found)
        if isinstance(found, Exception):
            raise found
        plain, version, dimension = found
        mesh = Mesh(_plex(plain, version, dimension, COMM_WORLD, with_facets=True))
        return with_groups(with_second_order_nodes(mesh, bulges), COMM_WORLD.bcast(groups))


@contextmanager
def prepared_file(path: Path, comm: Comm) -> Iterator[Path]:
    """Yield a plain copy of a file that the user's own code reads, and note its groups."""
    with TemporaryDirectory() as folder:
        plain, obstacle = path, None
        groups: Groups = ()
        if comm.rank == 0:
            try:
                plain = _plain(path, Path(folder, "mesh.msh"))
                groups, version = gmsh_groups(plain.read_bytes()), _version(plain)
                if _bulges(plain, version, 3) is not None:
                    obstacle = (
                        "has cells of second order, which Firedrake's Mesh cannot read. Return the "
                        "file's path from make_mesh in place of Mesh(path)."
                    )
            except InputError as error:
                obstacle = str(error)
            except (PETSc.Error, OSError, ValueError):
                pass  # Firedrake then reports what is wrong.
        plain, groups, obstacle = comm.bcast((plain, groups, obstacle))
        if obstacle:
            raise InputError(f"The mesh file {path} {obstacle}")
        note_file(groups)
        yield plain


def _plain(path: Path, spare: Path) -> Path:
    """Return a copy of a file, without a byte-order mark or signed tags, at the path `spare`.

    That path has a suffix which PETSc recognises. If nothing changes, the copy is a link. Formats
    2.0 and 2.1 are called 2.2, which has the same layout and is the oldest that PETSc takes.
    """
    content = original = path.read_bytes()
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if original.startswith(mark):
            content = path.read_text(encoding, errors="replace").encode()
    content = unsigned(
        re.sub(rb"(\$MeshFormat\s+)2(\.[01])?(?=\s)", rb"\g<1>2.2", content, count=1)
    )
    if content == original:
        spare.symlink_to(path.resolve())
    else:
        spare.write_bytes(content)
    return spare


def _version(path: Path) -> int:
    """Return the major version of a file's format, and refuse a file that PETSc cannot read."""
    with path.open("rb") as file:
        start = file.read(HEADER_BYTES)
    if not start.strip():
        raise InputError("is empty. Gmsh may have failed before it wrote the mesh.")
    if (header := re.search(rb"\$MeshFormat\s+(\S+)", start)) is None:
        raise InputError(
            "is not a Gmsh mesh: it does not start with $MeshFormat. "
            "A geometry must be meshed first, as in `gmsh -2 shape.geo`. Gmsh and meshio convert "
            "other formats."
        )
    if b"$PartitionedEntities" in path.read_bytes():
        raise InputError(
            "is partitioned, which PETSc cannot read. Save it without partitions: "
            "the job shares the cells among the ranks itself."
        )
    return int(float(header[1]))


def _plex(
    path: Path, version: int, dimension: int, comm: Comm, with_facets: bool, curved: bool = False
) -> PETSc.DMPlex:
    """Read a file into a DMPlex.

    By default PETSc would drop the coordinates beyond the cells' dimension, and all labels but one.
    """
    # In format 2, an element's further tags are not physical groups.
    several = version >= 4
    options = {"dm_plex_gmsh_spacedim": dimension, "dm_plex_gmsh_multiple_tags": several}
    # The nodes of curved cells are read as the file has them, without joining periodic sides.
    options |= {"dm_plex_gmsh_highorder": curved, "dm_plex_gmsh_periodic": not curved}
    with OptionsManager(options, "").inserted_options():
        return PETSc.DMPlex().createFromFile(str(path), interpolate=with_facets, comm=comm)


def _bulges(path: Path, version: int, dimension: int) -> Bulges | None:
    """Return the nodes of curved cells. Without facets, PETSc can read straight cells only."""
    try:
        _plex(path, version, dimension, PETSc.COMM_SELF, with_facets=False, curved=True)
    except PETSc.Error:
        plex = _plex(path, version, dimension, PETSc.COMM_SELF, with_facets=True, curved=True)
        bulges = second_order_nodes(plex)
        if bulges is not None and b"$Periodic" in path.read_bytes():
            raise InputError(
                "is both periodic and curved, which is not supported. Set Mesh.ElementOrder = 1."
            ) from None
        return bulges
    return None


def _vetted_dimension(path: Path, version: int) -> int:
    """Return how many coordinates the mesh needs, and refuse one that Firedrake cannot use."""
    plex = _plex(path, version, 3, PETSc.COMM_SELF, with_facets=False)
    cells, dimension = range(*plex.getHeightStratum(0)), plex.getDimension()
    if dimension < 1 or not cells:
        raise InputError("holds no cells. Mesh the geometry before saving it.")
    corners = [plex.getCone(cell) for cell in cells]
    counts = {len(cell) for cell in corners}
    if len(counts) > 1 or not counts <= _CORNERS[dimension]:
        raise InputError(
            "mixes kinds of cell, or has prisms or pyramids. Use only triangles, only "
            "quadrilaterals, only tetrahedra or only hexahedra."
        )
    if len(np.unique(np.sort(corners), axis=0)) < len(corners):
        raise InputError(
            "holds cells twice, as format 2.2 does when they are in two physical groups. "
            "Save it in format 4.1."
        )
    points = plex.getCoordinatesLocal().array_r.reshape(-1, 3)
    if not np.isfinite(points).all():
        raise InputError("has coordinates that are not finite. Save it again from Gmsh.")
    extent = np.ptp(points, axis=0)
    needed = max(dimension, np.flatnonzero(extent > 1e-12 * extent.max()).max(initial=0) + 1)
    if dimension == 1 < needed:
        raise InputError(
            "holds only lines. Gmsh saves nothing but physical groups once there are any, so add "
            "a Physical Surface. If a curve is meant, return Mesh(file, dim=...) from make_mesh."
        )
    if dimension < needed:
        log.warning("The mesh is a surface. If a solid is meant, add a Physical Volume in Gmsh.")
    return int(needed)
