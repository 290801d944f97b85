from pastream._base.kernel_cache import KernelCache
from pastream._cli import first_run


def test_the_first_miss_compiles_every_step_and_a_later_one_only_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(first_run, "cache_root", lambda: tmp_path)
    monkeypatch.setattr(KernelCache, "on_miss", None)
    for is_first in (True, False):
        first_run.compile_when_needed()
        assert KernelCache.on_miss() == is_first
        assert KernelCache.on_miss is None
        announcement, *steps = capsys.readouterr().err.splitlines()
        assert announcement.startswith("note: compiling for this machine")
        assert f"in {len(steps)} steps" in announcement if is_first else not steps
