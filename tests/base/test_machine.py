import pytest

from dtrlib.base import machine
from dtrlib.base.errors import InputError

MB = 10**6


@pytest.fixture
def groups(tmp_path, monkeypatch):
    def write(own, files):
        for name, text in {"own": own, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    return write


def test_the_limit_of_a_parent_group_counts_and_idle_cache_does_not(groups):
    job = {"job/memory.max": 50 * MB, "job/memory.current": 30 * MB, "job/memory.stat": f"inactive_file {10 * MB}"}
    step = {"job/step/memory.max": "max", "job/step/memory.current": MB, "job/step/memory.stat": "inactive_file 0"}
    groups("0::/job/step", job | step)
    machine.require_memory(30 * MB, "")
    with pytest.raises(InputError, match=r"about 2\.5 GB of memory, but 30 MB is free\. Use a longer step\."):
        machine.require_memory(2500 * MB, "Use a longer step.")


def test_a_container_sees_its_own_group_of_version_1_at_the_top(groups):
    files = {"limit_in_bytes": 40 * MB, "usage_in_bytes": 15 * MB, "stat": "total_inactive_file 0"}
    groups("5:cpu:/docker/1\n4:memory:/docker/1", {f"memory/memory.{name}": text for name, text in files.items()})
    assert machine.available_memory() == 25 * MB


def test_too_little_disk_is_refused_for_a_folder_that_is_yet_to_be_made(tmp_path):
    machine.require_disk(1, tmp_path / "new" / "results", "")
    with pytest.raises(InputError, match=r"results needs about 1,000,000,000\.0 GB.*Choose another"):
        machine.require_disk(1e18, tmp_path / "new" / "results", "Choose another folder.")
