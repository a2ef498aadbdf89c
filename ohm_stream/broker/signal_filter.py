"""Keeps the embedded broker from ever shutting down politely, whoever signals it.

NATS has no setting for that, and Go unblocks and handles signals whatever it inherits. So on Linux
a seccomp filter turns its requests to handle them into nothing, and they end it at once.
"""

import ctypes
import platform
import signal
import struct
import sys
from collections.abc import Callable

# For each machine: the kernel's name for its calling convention, and the call `rt_sigaction`.
_CALLS = {"x86_64": (0xC000003E, 13), "aarch64": (0xC00000B7, 134)}
_SET_PARENT_DEATH_SIGNAL, _SET_SECCOMP, _SET_NO_NEW_PRIVILEGES = 1, 22, 38
_MODE_FILTER = 2
_LOAD, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x15, 0x06
_CALL_AT, _CONVENTION_AT, _FIRST_ARGUMENT_AT = 0, 4, 16
_ALLOW, _PRETEND_SUCCESS = 0x7FFF0000, 0x00050000


class _Program(ctypes.Structure):
    _fields_ = (("length", ctypes.c_ushort), ("steps", ctypes.c_char_p))


def ending_abruptly() -> Callable[[], None] | None:
    """For the child to call before it becomes the broker. It then dies with its parent too."""
    if sys.platform != "linux":
        return None  # the next start ends an orphan instead
    prctl, program = ctypes.CDLL(None).prctl, _filter()
    zeros = [ctypes.c_ulong(0)] * 3

    def prepare() -> None:
        prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL))
        if program:
            prctl(_SET_NO_NEW_PRIVILEGES, ctypes.c_ulong(1), *zeros)
            prctl(_SET_SECCOMP, ctypes.c_ulong(_MODE_FILTER), ctypes.byref(program))

    return prepare


def _filter() -> _Program | None:
    if platform.machine() not in _CALLS:
        return None
    convention, sigaction = _CALLS[platform.machine()]
    # Each step: what to do, how many steps to skip if so, and if not, and its operand.
    steps = [
        (_LOAD, 0, 0, _CONVENTION_AT),
        (_JUMP_IF_EQUAL, 0, 6, convention),
        (_LOAD, 0, 0, _CALL_AT),
        (_JUMP_IF_EQUAL, 0, 4, sigaction),
        (_LOAD, 0, 0, _FIRST_ARGUMENT_AT),
        (_JUMP_IF_EQUAL, 3, 0, signal.SIGTERM),
        (_JUMP_IF_EQUAL, 2, 0, signal.SIGINT),
        (_JUMP_IF_EQUAL, 1, 0, signal.SIGUSR2),  # which begins a slower shutdown
        (_RETURN, 0, 0, _ALLOW),
        (_RETURN, 0, 0, _PRETEND_SUCCESS),
    ]
    return _Program(len(steps), b"".join(struct.pack("HBBI", *step) for step in steps))
