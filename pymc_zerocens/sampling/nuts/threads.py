"""Keeping Python's state for a thread that the sampler started.

Python builds that state whenever such a thread calls it, and tears it down on return. That takes
about 25 µs, as long as a small table's gradient. An extra ``PyGILState_Ensure`` keeps the state
between calls. It does not keep the interpreter's lock. A default fit of the time budgets, the Welsh
seats or the household budgets takes 10 to 35% less CPU time with it.
"""

import ctypes
import threading

# This lives in a thread's state, so only the thread that was kept can find its ticket.
_kept = threading.local()


def keep_state() -> None:
    if not hasattr(_kept, "ticket"):
        _kept.ticket = ctypes.pythonapi.PyGILState_Ensure()


def drop_state() -> None:
    """Without this, as after Ctrl-C, some 20 kB stay until the process ends."""
    if hasattr(_kept, "ticket"):
        ctypes.pythonapi.PyGILState_Release(vars(_kept).pop("ticket"))
