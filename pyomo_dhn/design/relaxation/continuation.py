"""The demand-driven continuation: consumers take the least heat, and plants hold their heads."""

from ..evaluation.layout import Drive
from ..evaluation.operation import Design
from ..search.state import Session
from .schedule import Schedule
from .stages import Relaxation

DEMAND_SCHEDULE = Schedule(12, gamma=(20, 60), chi=(0, 20), upsilon=(0.8, 1), omega=(0.35, 20), iterations=25)


def continuation(session: Session, schedule: Schedule | None) -> Design | None:
    relaxation = Relaxation(session, Drive.heads)
    relaxation.x = relaxation.problem.system.solve(relaxation.x, warm=False)
    relaxation.run(schedule or DEMAND_SCHEDULE)
    return relaxation.finished("continuation")
