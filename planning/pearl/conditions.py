"""The paper's sufficient conditions for reaching the goal (section VI-A), near the goal."""

import numpy as np

from flight.records import Array
from planning.pearl.model import PRODUCTS, STATE, TERMS, step
from planning.pearl.roles import Skill

_FIELDS = dict(zip(TERMS, ("position", "velocity", "thrust", "swing", "swing_rate"), strict=True))
_SMALL = 1e-5
_NOISE = 1e-7  # of a matrix's largest entry


def linearised(skill: Skill, plane: str, terms: list[str]) -> tuple[Array, Array, Array]:
    """A and B of one axis, from the black-box model, and the value's matrix."""
    axis, count, model = 0 if plane == "level" else 2, len(terms), skill.model()
    states, actions = np.zeros(count + 1, STATE), np.zeros((count + 1, 3))
    for row, term in enumerate(terms):
        states[_FIELDS[term]][row, axis] = _SMALL
    actions[count, axis] = _SMALL
    step(model, states, actions, np.zeros_like(actions))
    following = np.array([states[_FIELDS[term]][:, axis] for term in terms]) / _SMALL
    value = np.zeros((count, count))
    for weight, (where, first, second) in zip(model["weights"][0], PRODUCTS, strict=True):
        if where == plane and first in terms and second in terms:
            value[terms.index(first), terms.index(second)] = weight
    return following[:, :count], following[:, count:], 0.5 * (value + value.T)


def _state_terms(skill: Skill, plane: str) -> list[str]:
    dynamics, level = skill.role.dynamics, plane == "level"
    lags = dynamics.horizontal_lag if level else dynamics.vertical_lag
    has = (True, True, lags > 0, level and dynamics.cable > 0, level and dynamics.cable > 0)
    return [term for term, present in zip(TERMS, has, strict=True) if present]


def conditions(skill: Skill) -> dict[str, bool]:
    """Each condition, and whether it holds. They suffice; a policy may do without them."""
    role = skill.role
    found = {"it has only attractors": not role.repellers}
    for plane in ("level",) if role.dynamics.planar else ("level", "vertical"):
        terms = _state_terms(skill, plane)
        a, b, value = linearised(skill, plane, terms)
        slack, rates = _NOISE * np.abs(value).max(), (a - np.eye(len(a))) / role.step
        reach = np.hstack([np.linalg.matrix_power(rates, power) @ b for power in range(len(a))])
        reach /= np.maximum(np.linalg.norm(reach, axis=0), 1e-300)
        curvature = (b.T @ value @ b).item() - role.model()["effort"].item()
        closed = a - b @ b.T @ value @ a / curvature if curvature < 0 else a
        here = {
            "it is controllable (19)": np.linalg.matrix_rank(reach, 1e-9) == len(a),
            "the action's value has one maximum (20)": curvature < 0,
            "the features span the state": role.terms(plane) == terms,
            "the value is negative definite (23)": np.linalg.eigvalsh(value).max() < 0,
            "drift never lowers the value (22)": _rises(a, value, slack),
            "the greedy step never lowers it": _rises(closed, value, slack),
        }
        found |= {name: bool(holds) and found.get(name, True) for name, holds in here.items()}
    return found


def _rises(transition: Array, value: Array, slack: float) -> bool:
    return bool(np.linalg.eigvalsh(transition.T @ value @ transition - value).min() >= -slack)
