"""The files beside the page."""

import csv
import re
import shutil
from dataclasses import fields
from xml.etree import ElementTree

import firedrake as fd
import numpy as np
import pytest
from output.cases import HOSTILE
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import gark_fem
from gark_fem.output.report import gallery
from gark_fem.output.report.canvas import View
from gark_fem.output.report.charts import steps_chart
from gark_fem.output.report.paraview import write_series
from gark_fem.output.report.style import rendered, styled
from gark_fem.text import printable


def rows(folder, name):
    with open(folder / "tables" / name, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def series(folder, name):
    for entry in ElementTree.parse(folder / "paraview" / name).iter("DataSet"):
        reader = vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(folder / "paraview" / entry.get("file")))
        reader.Update()
        data = reader.GetOutput().GetPointData()
        arrays = [vtk_to_numpy(data.GetArray(k)) for k in range(data.GetNumberOfArrays())]
        yield float(entry.get("timestep")), arrays


def test_the_tables_hold_the_exact_numbers(slab_run):
    folder, result = slab_run
    parts = list(result.error.parts.values())
    assert [float(row["error"]) for row in rows(folder, "budget.csv")] == parts
    steps = np.array([list(row.values())[5:] for row in rows(folder, "steps.csv")], dtype=float)
    np.testing.assert_array_equal(steps.T, list(result.error.by_step.values()))
    goals = [cycle.goal for cycle in result.cycles]
    assert [float(row["value"]) for row in rows(folder, "cycles.csv")] == goals


def test_names_stay_text_in_tables_and_charts(slab_run):
    folder, result = slab_run
    names = [row["physics"] for row in rows(folder, "budget.csv")[:2]]
    assert names == [HOSTILE[0], "'" + printable(HOSTILE[1])]
    latex = (folder / "tables" / "budget.tex").read_text(encoding="utf-8")
    assert r"\$x\_1\textasciicircum{}\$ \& \textbackslash{}input\{a\} 100\%" in latex
    assert r"=1+1,\texttt{\char34}../../é" in latex  # \textquotedbl needs another font encoding
    assert all(len(re.findall(r"(?<!\\)&", line)) == 2 for line in latex.split("\n") if "&" in line)
    with styled():
        svg = ElementTree.fromstring(rendered(steps_chart(result.error, result.grid), "svg"))
    assert all(printable(name)[:20] in "".join(svg.itertext()) for name in HOSTILE)


def test_paraview_reads_the_state_the_adjoint_and_indicators_that_add_up(slab_run):
    folder, result = slab_run
    (start, _), *_, (end, (state, adjoint)) = series(folder, "solution.pvd")
    assert (start, end) == (0.0, 0.4)
    np.testing.assert_allclose(state, result.state.dat.data_ro)
    np.testing.assert_allclose(adjoint, 1.0)
    sums = [[array.sum() / 3 for array in arrays] for _, arrays in series(folder, "indicators.pvd")]
    np.testing.assert_allclose(np.sum(sums, axis=0)[:2], list(result.error.space.values()))


def test_paraview_gets_a_long_vector_by_components(slab_run, tmp_path):
    mesh = slab_run[1].mesh
    state = fd.Function(
        fd.VectorFunctionSpace(mesh, "CG", 1, dim=4) * fd.FunctionSpace(mesh, "CG", 1)
    )
    state.dat[0].data[:], state.dat[1].data[:] = [1, 2, 3, 4], 5
    members = {field.name: getattr(slab_run[1], field.name) for field in fields(gark_fem.Solution)}
    result = gark_fem.Solution(**members | {"state": state, "fields": ["é", "ü"]})
    write_series(tmp_path / "paraview", result, mesh.comm)
    ((_, arrays),) = series(tmp_path, "solution.pvd")
    assert [array.mean() for array in arrays] == pytest.approx([1, 2, 3, 4, 5])


def test_report_rebuilds_everything(slab_run, tmp_path):
    kept = shutil.ignore_patterns("report.html", "figures", "tables", "paraview")
    folder = shutil.copytree(slab_run[0], tmp_path / "a <b> & c", ignore=kept)
    report = gark_fem.report(folder)
    assert report.to_dict()["report"] == str(report) == str(folder / "report.html")
    figures = {path.name for path in report.files if path.read_bytes().startswith(b"%PDF")}
    assert figures == {"budget.pdf", "steps.pdf", "convergence.pdf", "maps.pdf"}
    texts = [
        re.sub(r"base64,[^\"]*", "", (place / "report.html").read_text(encoding="utf-8"))
        for place in (folder, slab_run[0])
    ]
    assert texts[0] == texts[1]


@pytest.mark.parametrize(("allowance", "cycles"), [(1_000, {2}), (2_000_000, {1, 2})])
def test_earlier_cycles_give_way_to_the_size_of_the_page(allowance, cycles, slab_run, monkeypatch):
    result = slab_run[1]
    monkeypatch.setattr(gallery, "MOST_BYTES", allowance)
    found = gallery.gallery(result.cycles, View.of(result.mesh, None), result.mesh.comm)
    assert {view["cycle"] for view in found.views} == cycles
