"""Keeps the operating system and the interpreter from holding up a real-time tick."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

SWITCH_INTERVAL = 0.0005  # s that another Python thread may keep the tick waiting
PRIORITY = 10  # of 99; above every ordinary process, below the kernel's own threads
NICENESS = -10


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def favour_process() -> None:
    """For the calling thread and those that it starts, if the system allows.

    This is for processes between a pose and a setpoint. Real-time scheduling would let a library
    that spins take a whole core.
    """
    if hasattr(os, "setpriority"):
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, 0, NICENESS)


@contextmanager
def frozen_heap() -> Iterator[None]:
    """Garbage collection passes over all that exists by now, which keeps its pauses short."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


@contextmanager
def real_time_priority() -> Iterator[bool]:
    """For the calling thread. Yields whether the system granted real-time scheduling."""
    with ExitStack() as stack:
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(SWITCH_INTERVAL)
        stack.enter_context(frozen_heap())
        granted = False
        if hasattr(os, "SCHED_RESET_ON_FORK"):
            # With that flag, a user's behaviour and restarted drivers stay ordinary.
            policy, param = os.sched_getscheduler(0), os.sched_getparam(0)
            with suppress(OSError):
                os.sched_setscheduler(
                    0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(PRIORITY)
                )
                stack.callback(os.sched_setscheduler, 0, policy | os.SCHED_RESET_ON_FORK, param)
                granted = True
        yield granted
