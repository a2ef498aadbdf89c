"""Picks up mechanisms that were mended or installed while the process ran."""

import importlib
import sys
import time
from contextlib import suppress
from importlib.metadata import entry_points
from pathlib import Path

from ohm_stream.mechanisms import catalog

_STARTED = time.time()
_read_at: dict[str, float] = {}


def reread_changed_packages() -> None:
    """Each is imported anew when a market next asks for it. Running markets keep their objects."""
    importlib.invalidate_caches()
    catalog.installed.cache_clear()
    points = entry_points(group=catalog.ENTRY_POINT_GROUP)
    for package in {point.module.partition(".")[0] for point in points} - {
        "ohm_stream",
        "__main__",
    }:
        modules = [name for name in list(sys.modules) if name.partition(".")[0] == package]
        if any(_changed_at(name) > _read_at.get(package, _STARTED) for name in modules):
            _read_at[package] = time.time()
            for name in modules:
                del sys.modules[name]


def _changed_at(module: str) -> float:
    if file := getattr(sys.modules[module], "__file__", None):
        with suppress(OSError):
            return Path(file).stat().st_ctime
    return 0
