"""The weights that the paper prints (section V), by the names of our published features."""

from types import MappingProxyType

from planning.pearl.roles import Role, Skill

PRINTED = MappingProxyType(
    {
        "cargo": {
            "position^2": -86290,
            "swing^2": -350350,
            "velocity^2": -1430,
            "swing_rate^2": -1160,
        },
        "pursuit": {"position^2": -16.43, "velocity^2": -102.89, "repeller 1": -0.77},
        "dodge": {"position^2": -0.23, "repeller 1": -0.1696 / 0.01},  # ours is theirs times beta
        "rendezvous": {
            "level position^2": -92256,
            "vertical position^2": -44767,
            "velocity^2": -866,
            "swing^2": -336,
            "swing_rate^2": -107,
        },
        # For a pole of 1 m. The second list of features is misprinted: with the pole's position
        # and velocity and the vehicle's velocity, the positive weight is what slows the vehicle.
        "raise": {"swing^2": -86.6809, "swing_rate^2": -0.3345},
        "slow down": {"swing^2": -1.6692e6, "swing_rate^2": -0.0069e6, "velocity^2": 0.0007e6},
    }
)


def printed(task: str, role: Role) -> Skill:
    return Skill.model_validate({"role": role, "weights": PRINTED[task]})
