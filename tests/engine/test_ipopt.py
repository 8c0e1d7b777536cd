import signal

import numpy as np
import pytest

from pyomo_dhn.engine.ipopt import Callbacks
from pyomo_dhn.engine.problem import Options


class Interrupted(Callbacks):
    """Minimize z² with z ≥ 1. Ctrl-C comes while IPOPT waits for the Jacobian's pattern."""

    start = np.array([3.0])
    lower = np.array([-np.inf])
    upper = row_upper = np.array([np.inf])
    row_lower = np.array([1.0])
    gave_pattern = False

    def objective(self, z):
        return z @ z

    def gradient(self, z):
        return 2 * z

    def constraints(self, z):
        return z

    def jacobian(self, z):
        return np.ones(1)

    def jacobianstructure(self):
        if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            signal.raise_signal(signal.SIGINT)
            self.gave_pattern = True
        return np.zeros(1, int), np.zeros(1, int)


def test_ctrl_c_lets_a_callback_finish_and_is_raised_after_the_run():
    problem = Interrupted()
    with pytest.raises(KeyboardInterrupt):
        problem.run({"hessian_approximation": "limited-memory"}, Options())
    assert problem.gave_pattern
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
