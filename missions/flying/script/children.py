"""Child processes with private connections, which carry pickles. Nothing listens on a port."""

import os
import subprocess
import sys
from multiprocessing import Pipe
from multiprocessing.connection import Connection

from flight.errors import Refusal

STANDARD_ERROR = 2


def spawn(
    module: str, *handed: Connection, hears_terminal: bool
) -> tuple[subprocess.Popen[bytes], Connection]:
    """The child finds its end of the connection, and then those `handed`, with `inherited`."""
    if os.name != "posix":
        raise Refusal("a script on the wall clock needs Linux or macOS")
    ours, theirs = Pipe()
    numbers = [each.fileno() for each in (theirs, *handed)]
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", module, *map(str, numbers)],  # -P: no user's file shadows ours
        stdin=subprocess.DEVNULL,
        stdout=STANDARD_ERROR,  # standard output may be kept for JSON
        pass_fds=numbers,
        start_new_session=not hears_terminal,
        env={"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ),
    )
    for each in (theirs, *handed):
        each.close()
    return process, ours


def inherited() -> list[Connection]:
    return [Connection(int(number)) for number in sys.argv[1:]]
