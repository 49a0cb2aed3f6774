"""Calls one module's functions for the parent process, until that closes the pipe."""

import importlib
import os
import pickle
import sys


def serve(name: str) -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a peer prints is no answer
    module = importlib.import_module(f"benchmarks.peers.theirs.{name}")
    while sys.stdin.buffer.peek(1):
        function, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(getattr(module, function)(*arguments), answers)
        answers.flush()


if __name__ == "__main__":
    serve(sys.argv[1])
