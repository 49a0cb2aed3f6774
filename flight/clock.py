"""Wall-clock time for the loop."""

import time


class WallClock:
    real_time = True

    def __init__(self) -> None:
        self._running = False
        self.origin = 0.0  # the `time.perf_counter()` of time 0, once the clock has started

    def start_at(self, origin: float) -> None:
        self._running, self.origin = True, origin

    def wait_until(self, t: float) -> float:
        if not self._running:
            self.start_at(time.perf_counter())
        remaining = t - (time.perf_counter() - self.origin)
        if remaining > 0:
            time.sleep(remaining)
        return max(t, time.perf_counter() - self.origin)
