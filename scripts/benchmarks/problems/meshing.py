"""Meshing a part with Gmsh, once for each size."""

import hashlib
import inspect
import tempfile
from pathlib import Path

from mpi4py import MPI

FOLDER = Path(tempfile.gettempdir()) / "gark-fem-parts"


def meshed(draw, size, order=1):
    """Return the path of the mesh of what `draw(model)` builds and labels."""
    key = hashlib.md5(f"{inspect.getsource(draw)} {size} {order}".encode()).hexdigest()
    path = FOLDER / f"{key}.msh"
    if MPI.COMM_WORLD.rank == 0 and not path.exists():
        import gmsh

        FOLDER.mkdir(exist_ok=True)
        gmsh.initialize(interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        draw(gmsh.model)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.ElementOrder", order)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(path))
        gmsh.finalize()
    MPI.COMM_WORLD.Barrier()
    return path


def glue(model, groups):
    """Join solids that touch, and give those of the k-th group the label k, from 1."""
    solids = [(3, tag) for group in groups for tag in group]
    pieces = dict(zip(solids, model.occ.fragment(solids, [])[1], strict=True))
    model.occ.synchronize()
    for label, group in enumerate(groups, 1):
        model.addPhysicalGroup(3, [tag for old in group for _, tag in pieces[3, old]], label)


def label_faces(model, label, wanted):
    """Label the outer faces for whose bounding box `wanted(low, high)` holds."""
    faces = [tag for _, tag in model.getBoundary(model.getEntities(3), oriented=False)]
    boxes = {tag: model.getBoundingBox(2, tag) for tag in faces}
    model.addPhysicalGroup(2, [k for k, box in boxes.items() if wanted(box[:3], box[3:])], label)
