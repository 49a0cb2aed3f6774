"""What a Lighthouse, Loco or Flow deck tells the Crazyflie stand-in's estimator."""

from types import MappingProxyType

from sim.standins.vehicle import StandIn

PARAMETERS = MappingProxyType(
    {"lighthouse": "deck.bcLighthouse4", "loco": "deck.bcLoco", "flow": "deck.bcFlow2"}
)
UNKNOWN = 1e4  # m^2 of a position after a reset
GAIN = 8.0  # 1/s at which a deck corrects the estimate
GROWTH = 0.005  # (m/s)^2 a second of a velocity's variance, with no aid


class DeckStandIn:
    """It has no noise. It shows which frame an estimate is in, and whether anything aids it."""

    def __init__(self, kind: str | None) -> None:
        self.kind = kind
        self.covered = False  # it sees no base station, anchor or floor
        self.parameters: dict[str, float] = {n: int(k == kind) for k, n in PARAMETERS.items()}
        self.variables = dict.fromkeys(self._variances(0.0, 0.0), "f") | {"lighthouse.status": "B"}
        self.reset()

    def reset(self) -> None:
        self._position_variance, self._velocity_variance = UNKNOWN, 1e-4

    def aid(self, vehicle: StandIn, dt: float) -> None:
        if self.covered or not self.kind:
            self._velocity_variance += GROWTH * dt
            self._position_variance += self._velocity_variance * dt
            return
        kept, self._velocity_variance = max(1 - GAIN * dt, 0.0), 1e-4
        if self.kind != "flow":  # whose origin stays where the reset put it
            vehicle.position_error = kept * vehicle.position_error
            self._position_variance = 1e-4
        if self.kind == "lighthouse":
            vehicle.yaw_error *= kept

    def values(self) -> dict[str, float]:
        status = 2 * (self.kind == "lighthouse" and not self.covered)
        variances = self._variances(self._position_variance, self._velocity_variance)
        return variances | {"lighthouse.status": status}

    @staticmethod
    def _variances(position: float, velocity: float) -> dict[str, float]:
        kinds = (("", position), ("P", velocity))
        return {f"kalman.var{kind}{axis}": value for kind, value in kinds for axis in "XYZ"}
