"""Mission scripts: `team` makes orders, and `session` passes them to the flight's executor.

In simulated time the session steps the flight itself. On the wall clock the flight has a process
of its own, and so has each task, since Python's lock is one for a whole process.
"""
