"""Keeps the C library from hoarding freed memory."""

import ctypes
import os
import platform
import threading
import time

_M_ARENA_MAX = -8
_GIVE_BACK_EVERY_S = 10


def keep_heap_small() -> None:
    """For a process of our own, before it starts threads.

    glibc gives threads heaps of their own, up to eight a core. Batches and checkpoints go to any
    thread, so each heap in turn would grow to the largest of them, and stay so. By itself it
    gives back only the end of a heap, so memory would creep up with each new largest batch.
    """
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        (libc := ctypes.CDLL(None)).mallopt(_M_ARENA_MAX, 1)
        threading.Thread(target=_give_back, args=[libc], daemon=True).start()


def _give_back(libc: ctypes.CDLL) -> None:
    while True:
        time.sleep(_GIVE_BACK_EVERY_S)
        libc.malloc_trim(0)
