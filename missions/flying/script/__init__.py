"""Mission scripts.

    team ─> session ─> conductor ─> director ─> steering, or a performer
    the script's side │ the loop's side

In simulated time the session steps the conductor itself. On the wall clock the conductor has a
process of its own, and so has each task, since Python's lock is one for a whole process.
"""
