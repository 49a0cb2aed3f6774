"""The compiled quadratic program against OSQP and SciPy's linear programs."""

import numpy as np
import osqp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from flight.safety.projection import least_violation, project

BOX = np.hstack([np.vstack([np.eye(3), -np.eye(3)]), np.full((6, 1), -3.0)])


def problem(seed, count):
    rng = np.random.default_rng(seed)
    normals = rng.normal(size=(count, 3))
    if seed % 2:  # parallel and repeated planes, as walls and a grid of vehicles give
        normals = np.vstack([BOX[:, :3], normals[:2]])[rng.integers(7, size=count)]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    planes = np.vstack([BOX, np.column_stack([normals, rng.normal(-1, 1, count)])])
    soft = np.arange(len(planes)) >= 6
    rows = -np.column_stack([planes[:, :3], soft])
    slack = linprog([0, 0, 0, 1], rows, -planes[:, 3], bounds=(None, None)).fun
    return planes, tuple(rng.normal(0, 3, 3)), slack


@settings(max_examples=300)
@given(st.integers(0, 2**32), st.integers(1, 25))
def test_the_answer_is_osqps_or_else_the_least_violation(seed, count):
    planes, wanted, slack = problem(seed, count)
    feasible, answer = project(planes, len(planes), 6, 0.0, wanted)
    assert feasible == (slack <= 0)
    if feasible:
        solver = osqp.OSQP()
        identity, rows = sparse.eye(3, format="csc"), sparse.csc_matrix(planes[:, :3])
        options = {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 200_000, "verbose": False}
        solver.setup(identity, -np.array(wanted), rows, planes[:, 3], None, **options)
        assert answer == pytest.approx(solver.solve(raise_error=True).x, abs=1e-5)
    else:
        violations = planes[:, 3] - planes[:, :3] @ least_violation(planes, len(planes), 6, wanted)
        assert violations[:6].max() < 1e-6
        assert violations[6:].max() == pytest.approx(slack, abs=1e-3)
