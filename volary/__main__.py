"""`python -m volary` is the `volary` command."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # -m puts the working folder first on the path, where a user's sim.py would hide our package.
    if not sys.flags.safe_path and Path(sys.path[0]) != Path(__file__).parent.parent:
        del sys.path[0]
    from missions.cli import main

    main()
