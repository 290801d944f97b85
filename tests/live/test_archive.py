import numpy as np
import pytest

from pastream import StateError
from pastream._state import archive
from pastream._state.archive import DamagedStateError, read_archive, write_archive
from pastream._state.migrations import FORMAT_VERSION
from pastream._state.snapshot import Snapshot

RECORD = np.dtype([("flag", "u1"), ("sums", "f8", (2,)), ("count", "i4")], align=True)


def sample():
    records = np.zeros(3, RECORD)
    records["sums"] = [[1, 2], [3, 4], [5, np.inf]]
    outer = Snapshot(
        {"edges": 2**40}, {"strided": np.arange(12).reshape(3, 4)[:, ::2], "none": np.empty((0, 2))}
    )
    outer.add(inner=Snapshot({"name": "é"}, {"records": records, "scalar": np.array(1.5)}))
    return outer


def test_a_snapshot_comes_back_equal_and_writable(tmp_path):
    write_archive(tmp_path / "saved", "monitor", sample())
    found = read_archive(tmp_path / "saved", "monitor")
    assert found.meta == sample().meta
    for name, array in sample().all_arrays().items():
        np.testing.assert_array_equal(found.all_arrays()[name], array, strict=True)
        assert found.arrays[name].flags.writeable
    assert found.part("inner").meta == {"name": "é"}
    assert found.part("inner").arrays["records"].dtype.isalignedstruct
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]


def test_every_flipped_bit_and_every_cut_is_called_damage(tmp_path):
    path = tmp_path / "saved"
    write_archive(path, "monitor", sample())
    whole = path.read_bytes()
    for at in range(len(whole)):
        for spoilt in (whole[:at], whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :]):
            path.write_bytes(spoilt)
            with pytest.raises(DamagedStateError):
                read_archive(path, "monitor")


def test_another_kind_and_a_newer_format_are_not_called_damage(tmp_path, monkeypatch):
    write_archive(tmp_path / "engine", "engine", sample())
    with monkeypatch.context() as future:
        future.setattr(archive, "FORMAT_VERSION", FORMAT_VERSION + 1)
        write_archive(tmp_path / "newer", "monitor", sample())
    for name, reason in [
        ("engine", "holds a saved engine"),
        ("newer", f"newer pastream, in format {FORMAT_VERSION + 1}"),
    ]:
        with pytest.raises(StateError, match=reason) as raised:
            read_archive(tmp_path / name, "monitor")
        assert not isinstance(raised.value, DamagedStateError)


def test_a_failed_save_leaves_the_old_file(tmp_path):
    write_archive(tmp_path / "saved", "monitor", sample())
    with pytest.raises(StateError, match="Python objects"):
        write_archive(tmp_path / "saved", "monitor", Snapshot({}, {"ids": np.array([None])}))
    assert read_archive(tmp_path / "saved", "monitor").meta == sample().meta
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]
