"""What a move may look at while a search runs, and what a move is."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ...engine.problem import Options
from ...engine.program import Ints, Mask
from ..algorithms.steiner import steiner
from ..bounds.least_cost import LowerBound
from ..evaluation.design import Design
from ..evaluation.earlier import Earlier
from ..evaluation.finish import Candidate
from ..evaluation.operation import Operator
from ..evaluation.prospects import Trial
from ..parameters import Parameters
from ..problem.district import District
from .calibration import calibrated
from .surrogate import Surrogate


class OutOfTime(Exception):
    """Unwinds a search at the time limit."""


@dataclass
class Search:
    """Only the driver changes the designs. It does so as soon as a move has proposed a candidate."""

    district: District
    operator: Operator
    seed: int
    held: Ints  # the columns that candidates keep at their values by default
    report: Callable[[str], None]
    began: float  # by `time.monotonic`
    found: Design | None = None  # the best so far, which need not be feasible
    origin: str = ""  # the move that it came from
    latest: Design | None = None  # of the last candidate, or None if that had no state or was a repeat
    reference: Design | None = None  # the best that feeds anybody
    cheapest: Design | None = None  # of those that feed anybody and break no constraints but the user's
    rejected: Design | None = None  # the best of the infeasible ones that some move `wants`
    trials: dict[int, Trial] = field(default_factory=dict)  # by the consumer that each adds to `best`
    bounding: Future[LowerBound | None] | None = None  # the work on `bound`, in a thread of its own
    wanted_gap: float | None = None
    runs: int = 0  # of annealing, so that each gets a seed of its own
    figures: dict[str, Any] = field(default_factory=lambda: {"iterations": 0})
    history: list[dict[str, Any]] = field(default_factory=list)
    failures: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    earlier: Earlier | None = None  # the design to keep
    wants_bound: bool = True

    def within(self, district: District) -> "Search":
        """A silent one of a narrower district, whose bound would say nothing of this one."""
        return Search(
            district=district,
            operator=self.operator,
            seed=self.seed,
            held=self.held,
            report=lambda _: None,
            began=self.began,
            wants_bound=False,
        )

    @property
    def best(self) -> Design:
        assert self.found is not None
        return self.found

    @property
    def solved(self) -> bool:
        return self.found is not None and self.found.point.feasible

    @property
    def bound(self) -> LowerBound | None:
        """Waits until it is known."""
        return None if self.bounding is None else self.bounding.result()

    @property
    def gap(self) -> float | None:
        if self.bound is None or not self.solved:
            return None
        return self.bound.gap(self.best.point.objective, self.best.layout.connected)

    @property
    def options(self) -> Options:
        return self.operator.options

    @property
    def parameters(self) -> Parameters:
        return self.operator.parameters

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    @property
    def breadth(self) -> int:
        """How many layouts of one kind are worth simulating."""
        return self.parameters.breadth(len(self.district.pipes.length), len(self.district.situations))

    @cached_property
    def shortest(self) -> Mask:
        """The least trench that reaches everybody."""
        district = self.district
        cost = district.choices.trench_costs
        return steiner(district.graph, cost, district.needs, district.sources, self.options.left).chosen

    def surrogate(self, lift_share: float | None = None, parted: bool = False) -> Surrogate:
        """Calibrated anew, on the best design that feeds anybody."""
        return calibrated(self.reference or self.best, lift_share, parted)

    def check_time(self) -> None:
        if self.options.expired:
            raise OutOfTime

    def say(self, message: str) -> None:
        self.report(f"{self.seconds:6.1f} s  {message}")

    def record(self, step: str, objective: float, kind: str = "relaxed") -> None:
        """Adds the minimized `objective` to the history and the log, with the user's sign."""
        objective *= self.district.program.sense
        self.history.append({"seconds": self.seconds, "step": step, "kind": kind, "objective": objective})
        shown = f"{objective:,.0f}" if abs(objective) >= 1e3 else f"{objective:.6g}"
        self.say(f"{step}: {shown} ({kind})")


Proposer = Callable[[Search], Iterable[Candidate]]


@dataclass(frozen=True)
class Move:
    name: str  # as the history and the summary give it
    propose: Proposer
    applies: Callable[[Search], bool]
    wants: Callable[[Design], bool] | None = None  # which infeasible designs to keep for it


@dataclass(frozen=True)
class Step:
    """Work between moves that proposes nothing."""

    name: str
    take: Callable[[Search], None]
    applies: Callable[[Search], bool]


def move(
    name: str, when: Callable[[Search], Any], wants: Callable[[Design], bool] | None = None
) -> Callable[[Proposer], Move]:
    """Makes a generator of candidates a move, which applies `when` there is a design to go on from."""

    def applies(search: Search) -> bool:
        return search.found is not None and bool(when(search))

    def decorate(propose: Proposer) -> Move:
        return Move(name=name, propose=propose, applies=applies, wants=wants)

    return decorate


def may_reroute(search: Search) -> bool:
    """Whether there are routes to choose, and somebody to route to."""
    return not search.district.choices.layout_is_given and bool(search.best.layout.topology.drawing.any())


def is_small(search: Search) -> bool:
    """Whether it is cheap to try each thing on the model itself."""
    arcs = len(search.district.pipes.length)
    return arcs <= search.parameters.few_arcs and not search.parameters.is_slow_year(
        arcs, len(search.district.situations)
    )
