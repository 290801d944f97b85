from pastream._base.kernel_cache import KernelCache
from pastream._cli import first_run


def test_the_first_miss_compiles_every_step_and_a_later_one_only_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(first_run, "cache_root", lambda: tmp_path)
    monkeypatch.setattr(KernelCache, "on_miss", None)
    steps = sum(map(len, first_run._LANES))
    for expected in (steps, 0):
        first_run.compile_when_needed()
        assert KernelCache.on_miss() == bool(expected)
        assert KernelCache.on_miss is None
        said = capsys.readouterr().err
        assert said.startswith("note: compiling for this machine")
        assert said.count(f" of {steps}: ") == expected
