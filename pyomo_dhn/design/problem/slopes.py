"""What the objective says of heat, capacity, pumping and pipes, before anything is simulated."""

from dataclasses import dataclass

import numpy as np

from ...engine.program import Floats, Ints, Program
from ...engine.rows import Rows
from .index import Pipes, Plants
from .pipe_choices import PipeChoices


@dataclass(frozen=True)
class Slopes:
    """The objective's explicit derivatives. They are exact for the network's own costs."""

    heat: Floats  # per plant, of a kW in its situation
    capacity: Floats  # per plant, of a kW that its producer installs
    pumping: Floats  # per plant, of a kPa times a m³/s
    pipes: Floats  # per arc and size, infinite where that is not allowed


def running_slopes(program: Program, plants: Plants, x: Floats, columns: Ints) -> Floats:
    """By these columns, with every plant running, and all else as in `x`."""
    x = x.copy()
    x[np.r_[plants.flow, plants.heat, plants.stretch.numbers]] = 1.0
    return np.nan_to_num(Rows(program, np.zeros(1, np.intp), columns).jacobian(x).toarray()[0])


def read_slopes(program: Program, plants: Plants, pipes: Pipes, choices: PipeChoices) -> Slopes:
    def by(columns: Ints) -> Floats:
        return running_slopes(program, plants, program.start, columns)

    installed = np.unique(plants.installed.numbers)
    by_installed = np.zeros(len(program.start))
    by_installed[installed] = by(installed)
    by_built, by_diameter, by_price, by_loss = by(pipes.columns).reshape(4, -1, 1)
    of_size = by_diameter * choices.diameter + by_price * choices.price + by_loss * choices.loss
    return Slopes(
        heat=by(plants.heat),
        capacity=plants.installed.read(by_installed, otherwise=0.0),
        pumping=by(plants.head).clip(min=0),
        pipes=np.where(choices.allowed, by_built + of_size, np.inf),
    )
