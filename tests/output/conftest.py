import pytest
from output.cases import HOSTILE, adapt_heat

from gark_fem.output.report import writing
from gark_fem.reliability.effort import Effort


def skip_sampling(patch):
    """The search for narrow data on a much finer mesh would take most of a tiny run's time."""
    patch.setattr(Effort, "_affordable_halvings", lambda *_: 0)


@pytest.fixture
def quick(monkeypatch):
    """Tests of saving need not wait for figures either."""
    monkeypatch.setattr(writing, "write_report", lambda *arguments: None)
    skip_sampling(monkeypatch)


@pytest.fixture(scope="session")
def slab_run(tmp_path_factory):
    """Two cycles of two slabs, unconverged, with physics whose names look like code."""
    folder = tmp_path_factory.mktemp("run")
    with pytest.MonkeyPatch.context() as patch:
        skip_sampling(patch)
        return folder, adapt_heat(2, slabs=2, settings={"names": HOSTILE}, out=folder)
