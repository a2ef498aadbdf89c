"""Keeps the C library from hoarding freed memory for each thread."""

import ctypes
import os
import platform

_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """For a process of our own, before it starts threads.

    glibc gives threads heaps of their own, up to eight a core. Batches and checkpoints go to any
    thread, so each heap in turn would grow to the largest of them, and stay so.
    """
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
