"""The log blocks that a Crazyflie streams, and what its supervisor says in them."""

import time
from collections.abc import Callable, Sequence
from enum import IntFlag
from typing import Any

from cflib.crazyflie.log import LogConfig

from drivers.crazyflie.decks import Deck
from drivers.findings import DriverError

OnData = Callable[[int, dict[str, Any], Any], None]  # its milliseconds, the values, the block

# Exactly the 26 bytes that one log block holds.
LOGGED = (
    *((f"acc.{axis}", "float") for axis in "xyz"),
    *((f"stateEstimateZ.{axis}", "int16_t") for axis in "xyz"),
    ("stateEstimateZ.quat", "uint32_t"),
    ("pm.vbatMV", "uint16_t"),
    ("supervisor.info", "uint16_t"),
)
HEALTH_PERIOD = 0.2  # s between a deck's reports
LOG_SILENT = 0.7  # s; after a second of radio silence the firmware has deleted its log blocks
BACKLOG, CLEARED = 0.2, 0.15  # s of a ping's round trip over a radio


class Supervisor(IntFlag):
    CAN_ARM = 1
    ARMED = 2
    ARMS_ITSELF = 4
    CAN_FLY = 8
    FLYING = 16
    TUMBLED = 32
    LOCKED = 64
    CRASHED = 128


class LogBlocks:
    def __init__(
        self, cf: Any, rate: float, deck: Deck | None, on_state: OnData, on_health: OnData
    ) -> None:
        self._cf, self._deck, self._on_state, self._on_health = cf, deck, on_state, on_health
        self.rate = rate  # Hz
        self.heard_at = 0.0  # the driver's to set, for each sample
        self._blocks: list[Any] = []

    def start(self) -> None:
        for block in self._blocks:
            block.delete()
            self._cf.log.log_blocks.remove(block)
        self.heard_at = time.perf_counter()
        self._blocks = [self._start(LOGGED, 1 / self.rate, self._on_state)]
        if self._deck:
            self._blocks.append(self._start(self._deck.logged, HEALTH_PERIOD, self._on_health))

    def _start(self, variables: Sequence[tuple[str, str]], period: float, on_data: OnData) -> Any:
        block = LogConfig("volary", round(1000 * period))
        for name, kind in variables:
            block.add_variable(name, kind)
        try:
            self._cf.log.add_config(block)
        except KeyError as error:
            raise DriverError("firmware", str(error.args[0]), "update the firmware") from error
        block.data_received_cb.add_callback(on_data)
        block.start()
        return block

    @property
    def _silent(self) -> bool:
        return time.perf_counter() - self.heard_at > LOG_SILENT

    def restart_if_lost(self) -> None:
        if self._blocks and (self._silent or self._blocks[0].err_no):
            self.start()

    def make_way_for_pings(self, round_trip: float) -> None:
        """All answers wait in one queue on board. Telemetry is thinned until a backlog is gone."""
        if not self._blocks or self._silent:
            return
        block, usual = self._blocks[0], round(100 / self.rate)  # in 10 ms
        period = usual * (3 if round_trip > BACKLOG else 1)
        if period != block.period and block.started and not CLEARED < round_trip <= BACKLOG:
            block.period = period
            block.start()

    def forget(self) -> None:
        self._blocks = []
