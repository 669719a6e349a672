import pytest

from driving import write_record
from sphygmo_host import importing


@pytest.fixture(scope="package")
def index(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    rows = [f"{write_record(folder, 300, name=split).name},mimic2,{split},{split}" for split in ("train", "validation")]
    (folder / "index.csv").write_text("\n".join(["record,set,person,split", *rows, ""]))
    return folder / "index.csv"


@pytest.fixture
def quickly(monkeypatch):
    """Leaves out the facts that `import` only prints, one of which starts a process."""
    monkeypatch.setattr(importing, "network_facts", lambda content: {})
    monkeypatch.setattr(importing, "measure_costs", lambda *_: {"latency_ms": 0})
