"""The child processes that hold drivers and trackers."""

import os
import queue
import signal

from drivers.process import Child

WAITER = """
from drivers.process import Parent
parent = Parent()
parent.tell(ready=True)
parent.gone.wait()
"""


def test_a_child_is_scheduled_with_the_loop_but_outlives_its_terminal(tmp_path, monkeypatch):
    (tmp_path / "waiter.py").write_text(WAITER)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    messages = queue.SimpleQueue()
    child = Child("waiter", {}, messages.put)
    assert messages.get(timeout=120) == {"ready": True}
    assert os.getsid(child.process.pid) == os.getsid(0)
    assert os.getpgid(child.process.pid) != os.getpgid(0)
    child.process.send_signal(signal.SIGHUP)
    child.dismiss()
    child.wait(120)
    assert child.process.returncode == 0
