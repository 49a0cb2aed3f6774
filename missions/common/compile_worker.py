"""The child process that compiles into the cache each kernel that its parent names."""

import gc
import os
import threading
from pkgutil import resolve_name

from numba.core.registry import cpu_target

from drivers.process import Parent

if __name__ == "__main__":
    gc.disable()
    parent = Parent()
    threading.Thread(target=lambda: parent.gone.wait() and os._exit(0), daemon=True).start()
    connection = parent.connection()
    cpu_target.target_context.refresh()  # numba's slow start, while the parent looks for work
    while True:
        name, signatures = connection.recv()
        for signature in signatures:
            resolve_name(name).compile(signature)
        connection.send(None)
