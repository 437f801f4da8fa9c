import gc

import pytest
from hypothesis import settings

from rabbi_cli.support.processes import prepare_process

prepare_process()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The garbage collector needn't visit the modules and the tests again and again."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def compile_side_by_side(worker_id):
    """The first worker soon compiles the dense simplex, so the second takes the sparse one."""
    if worker_id == "gw1":
        from rabbi_cli import run
        from tests.helpers import REUSABLE, spec

        run(spec(REUSABLE | {"horizon": 200}, episodes=1))


@pytest.fixture
def rough_figures(monkeypatch):
    """For a test that reads no pixels: figures are drawn, but small and without a layout."""
    from tests.report.pages import rough_layout

    monkeypatch.setattr("rabbi_cli.report.write.laid_out", rough_layout)


@pytest.fixture
def no_figures(monkeypatch):
    """For a test that reads only a report's text and tables."""
    monkeypatch.setattr("rabbi_cli.report.write._draw_all", lambda *_: ([], {}))


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
