"""The part of the dispatch that the elements declare: capacities, binaries, tanks, and the rows that tie them."""

import numpy as np
import scipy.sparse as sp

from ...engine.program import Floats, Ints
from ...engine.rows import Rows
from ..algorithms.milp import Milp, MilpSolution
from ..problem.district import District
from ..problem.slopes import Slopes, running_slopes
from .core import USUAL_HEAT_PER_VOLUME


class TiedColumns:
    """Adds the columns `Ties.others` to a program that has variables for the heat."""

    def __init__(
        self,
        milp: Milp,
        district: District,
        slopes: Slopes,
        x: Floats,
        heat_columns: Ints,
        heat: Ints,
        forced: Ints,
    ) -> None:
        """`heat` are the variables for the `heat_columns`. Any other heat is zero. The binaries `forced` are on."""
        self._milp = milp
        self._district = district
        self._x = x
        self.columns = district.ties.others
        lower, upper = district.bounds
        is_binary = district.program.integer[self.columns]
        cost = np.zeros(len(x))
        if district.commits or district.timing is not None:
            cost[self.columns] = running_slopes(district.program, district.plants, x, self.columns)
        district.plants.installed.write(cost, slopes.capacity.clip(min=0))
        tied = milp.add_variables(
            "tied",
            len(self.columns),
            cost=cost[self.columns],
            lower=np.minimum(
                np.where(np.isin(self.columns, forced), 1, lower[self.columns]), upper[self.columns]
            ),
            upper=upper[self.columns],
            integer=is_binary,
        )
        self._planned = np.r_[heat_columns, self.columns]
        self._variables = np.r_[heat, tied]

    def add_ties(self, miss_price: float) -> None:
        """Each is linear, so its slopes and its value where nothing is planned say all."""
        ties = self._district.ties
        program = self._district.program
        empty = self._x.copy()
        empty[np.r_[ties.heats, ties.others]] = 0.0
        offset, slopes = Rows(program, ties.rows, self._planned).linearize(empty)
        entries = sp.coo_matrix(slopes)
        self._milp.add_rows(
            "ties",
            self._milp.matrix(len(offset), (entries.row, self._variables[entries.col], entries.data)),
            lower=program.row_lower[ties.rows] - offset,
            upper=program.row_upper[ties.rows] - offset,
            miss_price=miss_price / program.row_scale[ties.rows],
            last_resort=True,
        )

    def add_gates(self, flow_columns: Ints, most_kw: Floats) -> None:
        """heat ≤ the most that it could be · binary,  where a binary gates the flow that carries that heat."""
        gates = self._district.gates
        gated = np.isin(gates.column, flow_columns) & np.isin(gates.choice, self.columns)
        order = np.argsort(flow_columns)
        heat = order[np.searchsorted(flow_columns, gates.column[gated], sorter=order)]
        binary = len(flow_columns) + np.searchsorted(self.columns, gates.choice[gated])
        rows = np.arange(len(heat))
        terms = (rows, self._variables[heat], 1), (rows, self._variables[binary], -most_kw[heat])
        self._milp.add_rows("gates", self._milp.matrix(len(rows), *terms), upper=0)

    def planned(self, solution: MilpSolution) -> Floats:
        """The column vector that it was given, with these columns as planned."""
        values = solution.values("tied")
        is_binary = self._district.program.integer[self.columns]
        x = self._x.copy()
        x[self.columns] = np.where(is_binary, values.round() + 0.0, values.clip(min=0))
        return x


def with_likely_layers(district: District, x: Floats, flow_per_kw: Floats, is_simulated: bool) -> Floats:
    """Each tank as hot as the plants of its day, and colder by the day's drop. One that was simulated in use stays."""
    tanks = district.tanks
    plants = district.plants
    if not len(tanks.plant):
        return x
    situation = plants.situation[tanks.plant]
    supply_c = np.zeros(len(district.situations))
    is_plant = plants.in_service & ~plants.is_tank
    np.maximum.at(supply_c, plants.situation[is_plant], x[plants.supply[is_plant]])
    hot_c = np.where(supply_c[situation] > 0, supply_c[situation], np.inf).clip(
        max=plants.hottest[tanks.plant]
    )
    drop_k = 1 / (flow_per_kw[situation] * USUAL_HEAT_PER_VOLUME)
    hours = tanks.day_sums(np.ones(len(hot_c)))
    is_unknown = ~(is_simulated & (tanks.day_sums(x[tanks.charge]) > 0))
    x = x.copy()
    for layer, water_c in ((tanks.hot, hot_c), (tanks.cold, hot_c - drop_k)):
        guessed = is_unknown & ~district.program.fixed[layer]
        x[layer[guessed]] = (tanks.day_sums(water_c) / hours)[guessed]
    return x
