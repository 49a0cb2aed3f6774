"""Wall-clock time for the loop."""

import time


class WallClock:
    real_time = True

    def __init__(self) -> None:
        self._origin: float | None = None

    def wait_until(self, t: float) -> float:
        if self._origin is None:
            self._origin = time.perf_counter()
        remaining = t - (time.perf_counter() - self._origin)
        if remaining > 0:
            time.sleep(remaining)
        return max(t, time.perf_counter() - self._origin)
