"""The one place that calls IPOPT."""

import logging
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cyipopt
import numpy as np

from .errors import ModelError
from .problem import Options, Stop
from .program import Floats

EvaluationError = cyipopt.CyIpoptEvaluationError

# ApplicationReturnStatus, from IpReturnCodes_inc.h
_STOPS = {
    0: Stop.converged,  # Solve_Succeeded
    1: Stop.converged,  # Solved_To_Acceptable_Level
    2: Stop.infeasible,  # Infeasible_Problem_Detected
    4: Stop.unbounded,  # Diverging_Iterates
    5: Stop.time,  # User_Requested_Stop, by `Callbacks.intermediate`
    6: Stop.converged,  # Feasible_Point_Found
    -1: Stop.iterations,  # Maximum_Iterations_Exceeded
    -4: Stop.time,  # Maximum_CpuTime_Exceeded
    -5: Stop.time,  # Maximum_WallTime_Exceeded
}
_INVALID_OPTION = -12
#: Without the empty name, IPOPT would read any ipopt.opt in the working folder.
_ALWAYS = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0.0, "option_file_name": ""}


@contextmanager
def _quiet_callbacks() -> Iterator[None]:
    """cyipopt logs every callback at INFO. Only a level that is set on its own logger asks for that."""
    logger = logging.getLogger("cyipopt")
    level = logger.level
    logger.setLevel(level or max(logger.getEffectiveLevel(), logging.WARNING))
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def _signals_put_off() -> Iterator[list[int]]:
    """Ctrl-C and SIGTERM are only listed meanwhile, and take effect afterwards.

    An exception in a callback may leave IPOPT with arrays that were never filled, and crash the process.
    """
    received: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.getsignal(number) for number in numbers if callable(signal.getsignal(number))}
    for number in handlers:
        signal.signal(number, lambda number, _: received.append(number))
    try:
        yield received
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


@dataclass(frozen=True)
class Run:
    """Where IPOPT ended, in its own variables and rows."""

    z: Floats
    multipliers: Floats
    stop: Stop
    iterations: int


class Callbacks:
    """The base of what cyipopt calls. Subclasses add its evaluation methods."""

    start: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    _options = Options()
    _iterations = 0
    _signals: Sequence[int] = ()

    def intermediate(self, _mode: int, iteration: int, *_: float) -> bool:
        """Called after each iteration. False stops the run."""
        self._iterations = iteration
        return not self._options.expired and not self._signals

    @_quiet_callbacks()
    def run(self, defaults: dict[str, Any], options: Options) -> Run:
        self._options = options
        solver = cyipopt.Problem(
            n=len(self.start),
            m=len(self.row_lower),
            problem_obj=self,
            lb=self.lower,
            ub=self.upper,
            cl=self.row_lower,
            cu=self.row_upper,
        )
        _configure(solver, _ALWAYS | defaults | options.ipopt)
        with _signals_put_off() as self._signals:
            z, info = solver.solve(self.start)
        solver.close()
        if info["status"] == _INVALID_OPTION:
            raise ModelError(f"IPOPT cannot use the options {options.ipopt}")
        stop = _STOPS.get(info["status"], Stop.stalled)
        return Run(z=z, multipliers=info["mult_g"], stop=stop, iterations=self._iterations)


def _configure(solver: Any, settings: dict[str, Any]) -> None:
    for name, setting in settings.items():
        native = setting.item() if isinstance(setting, np.generic) else setting
        try:
            solver.add_option(name, native)
        except TypeError:
            try:
                solver.add_option(name, float(setting))  # a real option given as a whole number
            except (TypeError, ValueError):
                raise ModelError(f"IPOPT does not accept the option {name}={setting!r}") from None


@_quiet_callbacks()
def check_options(settings: dict[str, Any]) -> None:
    """Refuse bad options at once, since a solve may not reach IPOPT until late."""

    class Empty:
        objective = staticmethod(np.zeros_like)
        gradient = staticmethod(np.zeros_like)

    if settings:
        _configure(cyipopt.Problem(n=1, m=0, problem_obj=Empty()), settings)


def finite(values: Any) -> Any:
    """Make IPOPT shorten its step where a function is undefined."""
    if not np.isfinite(values).all():
        raise EvaluationError
    return values
