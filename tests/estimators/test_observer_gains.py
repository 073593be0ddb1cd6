import numpy as np
import pytest

from benchmarks.papers.shen import MODEL
from labstation.cells.ritz import equations as ritz
from labstation.estimators.parts.observer_gains import design_gains
from labstation.estimators.parts.ritz_observer import design

POINT = ritz.fixed_set_point(MODEL)


def test_the_thesis_weights_give_the_known_optimum():
    # cvxpy with Clarabel gives 17.6406, 2.282e-4 and 2.296e-4.
    gains, _, cost = design(MODEL, 2, POINT, 1e5)
    assert cost == pytest.approx(17.6406, rel=2e-4)
    assert [gain[0] for gain in gains] == pytest.approx([2.282e-4, 2.296e-4], rel=5e-3)


@pytest.mark.parametrize("order", [0, 1, 2, 8])
def test_both_modes_share_a_lyapunov_function(order):
    gains, lyapunov, _ = design(MODEL, order, POINT, 1e5)
    output = ritz.overpotential_row(len(lyapunov))
    output[0] = POINT.slope_v_cm3_mol
    assert np.linalg.eigvalsh(lyapunov).min() > 0
    for mode, gain in enumerate(gains):
        mass, stiffness, _ = ritz.cell_system(MODEL, order, mode, POINT)
        error = np.linalg.solve(mass, stiffness) - np.outer(gain, output)
        assert np.linalg.eigvalsh(error.T @ lyapunov + lyapunov @ error).max() < 0


def test_one_mode_gets_the_kalman_gain():
    # The Riccati equation of a double integrator with Q = diag(q1, q2) gives L = (sqrt(q1 + 2 sqrt(q2)), sqrt(q2)).
    gains = design_gains([np.array([[0.0, 1.0], [0.0, 0.0]])], np.array([1.0, 0.0]), np.array([3.0, 9.0])).gains
    assert gains[0] == pytest.approx([3, 3], rel=1e-2)


def test_an_unstable_state_that_cannot_be_seen_has_no_gains():
    with pytest.raises(np.linalg.LinAlgError):
        design_gains([np.diag([-1.0, 1.0])], np.array([1.0, 0.0]), np.ones(2))
