"""Remake this folder's files with the programs that users have. Needs `pip install gmsh vtk pyexodus meshio netCDF4`.

Each holds a quarter of the unit disk, or a quarter cylinder of height 1 on it, in cells of second order. The
group `rim` (11) is the curved side, `floor` (12) the side y = 0, and `fluid` (21) the inside.
"""

import os
from pathlib import Path

import gmsh
import meshio
import netCDF4
import numpy as np
import vtk
from pyexodus import exodus


def generate(shape):
    gmsh.clear()
    model, dim = gmsh.model, 3 if shape == "tetrahedra" else 2
    if dim == 3:
        model.occ.addCylinder(0, 0, 0, 0, 0, 1, 1, angle=np.pi / 2)
    else:
        model.occ.intersect([(2, model.occ.addDisk(0, 0, 0, 1, 1))], [(2, model.occ.addRectangle(0, 0, 0, 1, 1))])
    model.occ.synchronize()
    rim = [tag for _, tag in model.getEntities(dim - 1) if model.getType(dim - 1, tag) not in ("Line", "Plane")]
    floor = [tag for _, tag in model.getEntitiesInBoundingBox(-1, -0.1, -1, 2, 0.1, 2, dim - 1)]
    model.addPhysicalGroup(dim - 1, rim, 11, "rim")
    model.addPhysicalGroup(dim - 1, floor, 12, "floor")
    model.addPhysicalGroup(dim, [1], 21, "fluid")
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.7 if dim == 2 else 2)
    gmsh.option.setNumber("Mesh.MinimumCirclePoints", 9)
    gmsh.option.setNumber("Mesh.RecombineAll", shape == "quadrilaterals")
    model.mesh.generate(dim)
    model.mesh.setOrder(2)


def write(name, version=4.1, binary=False, parametric=False):
    options = {"MshFileVersion": version, "Binary": binary, "SaveParametric": parametric, "SaveElementTagType": 2}
    for key, value in options.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.write(name)


def write_vtu(source, name, mode, encoded):
    reader, writer = vtk.vtkUnstructuredGridReader(), vtk.vtkXMLUnstructuredGridWriter()
    reader.SetFileName(source)
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetDataMode(mode)
    writer.SetEncodeAppendedData(encoded)
    writer.SetFileName(name)
    writer.Write()


def write_exodus(source, name, element_type, sides):
    mesh = meshio.read(source)
    cells, dim = mesh.cells[-1].data, mesh.cells[-1].dim
    Path(name).unlink(missing_ok=True)
    sizes = {"numNodes": len(mesh.points), "numElems": len(cells), "numBlocks": 1, "numNodeSets": 0, "numSideSets": 2}
    with exodus(name, mode="w", title="quarter", array_type="numpy", numDims=dim, **sizes) as file:
        file.put_coords(*mesh.points.T)
        file.put_elem_blk_info(1, element_type, *cells.shape, 0)
        file.put_elem_connectivity(1, cells.ravel() + 1)
        x, y, _ = np.moveaxis(mesh.points[cells[:, sides]], -1, 0)
        for number, title, is_on in ((11, "rim", np.isclose(np.hypot(x, y), 1)), (12, "floor", np.isclose(y, 0))):
            elements, numbers = np.nonzero(is_on.all(axis=-1))
            file.put_side_set_params(number, len(elements), 0)
            file.put_side_set(number, elements + 1, numbers + 1)
            file.put_side_set_name(number, title)


def rewrite_with_ioss(source, name):
    """The Exodus library itself reads the sides, and writes them again as classic netCDF."""
    reader, writer = vtk.vtkIOSSReader(), vtk.vtkIOSSWriter()
    reader.SetFileName(source)
    reader.UpdateInformation()
    reader.GetSideSetSelection().EnableAllArrays()
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetFileName(name)
    writer.Write()
    with netCDF4.Dataset(name, "r+") as file:
        file["info_records"][:] = b" "  # They describe the computer.


if __name__ == "__main__":
    os.chdir(Path(__file__).parent)
    gmsh.initialize()
    generate("triangles")
    write("triangles-2.2-parametric.msh", 2.2, parametric=True)
    write("triangles-2.2-parametric-binary.msh", 2.2, binary=True, parametric=True)
    write("triangles-4.0-parametric.msh", 4.0, parametric=True)
    write("triangles-4.1-parametric-binary.msh", binary=True, parametric=True)
    write("triangles-4.1.msh")
    for suffix in ("mesh", "inp", "vtk", "su2"):
        write(f"triangles.{suffix}")
    write_vtu("triangles.vtk", "triangles-text.vtu", vtk.vtkXMLWriter.Ascii, encoded=False)
    write_vtu("triangles.vtk", "triangles-base64.vtu", vtk.vtkXMLWriter.Appended, encoded=True)
    write_exodus("triangles-4.1.msh", "triangles.e", "TRI6", [[0, 1], [1, 2], [2, 0]])
    generate("quadrilaterals")
    write("quadrilaterals-4.1-parametric.msh", parametric=True)
    write("quadrilaterals.mesh")
    write("quadrilaterals.inp")
    generate("tetrahedra")
    write("tetrahedra-2.2.msh", 2.2, binary=True)
    for suffix in ("mesh", "inp", "med"):
        write(f"tetrahedra.{suffix}")
    write("tetrahedra.vtk", binary=True)
    write_vtu("tetrahedra.vtk", "tetrahedra-raw.vtu", vtk.vtkXMLWriter.Appended, encoded=False)
    write_exodus("tetrahedra-2.2.msh", "scratch.e", "TETRA10", [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]])
    rewrite_with_ioss("scratch.e", "tetrahedra.exo")
    Path("scratch.e").unlink()
