"""Where compiled kernels are kept between runs, and how they are loaded."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, ClassVar

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

_LAST_CHECKED = (0, 68)  # the last numba whose cached code is known to need only its runtime


class KernelCache:
    """Stands in for a dispatcher's own cache, which is slow to open and to load from."""

    on_miss: ClassVar[Callable[[], bool] | None] = None  # returns whether it may have filled the cache

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = self._load(signature, context)
        if found is None and KernelCache.on_miss is not None and KernelCache.on_miss():
            found = self._load(signature, context)
        return found

    def _load(self, signature: Any, context: Any) -> Any:
        if numba.version_info.short > _LAST_CHECKED:
            return self._own.load_overload(signature, context)
        # numba would first import all that it can compile, which takes a third of a second.
        rtsys.initialize(context)
        return self._own.load_overload(signature, _Unrefreshed(context))

    @cached_property
    def _own(self) -> Any:
        if (root := cache_root()) is None:
            return NullCache()
        # numba reads this setting as it opens a cache; other users of numba must not see the change.
        theirs = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(root / _stamp(self._function.__module__))
        try:
            return FunctionCache(self._function)
        finally:
            numba.config.CACHE_DIR = theirs


class _Unrefreshed:
    """numba's target context, without the refresh that loading does not need."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def refresh(self) -> None:
        pass


@cache
def _stamp(module_name: str) -> str:
    """A digest of a module and of the kernels it imports: numba misses changes in other files."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    homes = {value.py_func.__module__ for value in vars(module).values() if isinstance(value, Dispatcher)}
    for home in sorted(homes - {module_name}):
        digest.update(_stamp(home).encode())
    return digest.hexdigest()[:16]


@cache
def cache_root() -> Path | None:
    """The first of the usual folders for caches that is ours and can be written, if any."""
    user = os.getuid() if hasattr(os, "getuid") else None
    places = (
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("XDG_CACHE_HOME"),
        os.path.expanduser("~/.cache"),  # noqa: PTH111  (Path.expanduser raises without a home)
    )
    folders = [Path(place) / "pastream" for place in places if place and not place.startswith("~")]
    for folder in (*folders, None):
        try:
            root = folder or Path(tempfile.gettempdir()) / f"pastream-{user}"
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            # Cached code is executed, so a folder that somebody else made will not do.
            if user is None or root.stat().st_uid == user:
                return root
        except OSError:
            continue
    return None
