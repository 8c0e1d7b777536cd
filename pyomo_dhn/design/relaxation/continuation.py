"""The demand-driven continuation: consumers take the least heat, and plants hold their heads."""

from ...engine.problem import Options
from ...engine.program import Ints
from ..evaluation.equations import Drive
from ..problem.district import District
from .schedule import Schedule
from .stages import Progress, Relaxation

DEMAND_SCHEDULE = Schedule(
    stages=12, gamma=(20, 60), chi=(0, 20), upsilon=(0.8, 1), omega=(0.35, 20), iterations=25
)


def continuation(
    district: District, options: Options, held: Ints, schedule: Schedule | None, progress: Progress
) -> Relaxation:
    """The relaxation after its last stage."""
    relaxation = Relaxation(district, options, held, Drive.heads)
    relaxation.x = relaxation.problem.system.solve(relaxation.x, warm=False)
    relaxation.run(schedule or DEMAND_SCHEDULE, progress)
    return relaxation
