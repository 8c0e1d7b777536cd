"""Which pipes each arc may have."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from ...blocks import laws
from ...blocks.catalogue import NO_LIMIT, Catalogue
from ...case import Settings
from ...engine.program import FEASIBLE, Floats, Ints, Mask, Program
from ...engine.rows import Rows
from ..algorithms.graph import Graph
from .index import Pipes
from .limits import Limit, Limits

UNBUILT = -1


class PipeChoices:
    """Tables with a row for each arc and a column for each size, by rising diameter.

    A design is a size for each arc, or `UNBUILT`. Fixed values, bounds and constraints that concern the pipe
    of one arc alone are settled here, by ruling sizes out.
    """

    def __init__(
        self,
        program: Program,
        pipes: Pipes,
        networks: list[tuple[Catalogue, Settings]],
        limits: Limits,
        graph: Graph,
    ) -> None:
        self._pipes, self._settings = pipes, [settings for _, settings in networks]
        catalogues = [catalogue for catalogue, _ in networks]
        self._idle_loss = np.where(program.fixed[pipes.loss], program.start[pipes.loss], 0.0)
        width = max((len(catalogue.pipes) for catalogue in catalogues), default=1)

        def by_arc(values: Iterable[Floats]) -> Floats:
            return np.array([np.pad(row, (0, width - len(row)), "edge") for row in values]).reshape(
                -1, width
            )[pipes.network]

        self.diameter, self.price, self.loss = (
            by_arc(getattr(c, name) for c in catalogues) for name in ("diameter", "price", "loss")
        )
        self.own = {
            name: by_arc(c.properties(name, getattr(s, name, None)) for c, s in networks)
            for name in pipes.own
        }
        self.allowed: Mask = (
            np.arange(width) < np.array([len(c.pipes) for c in catalogues], int)[pipes.network, None]
        )
        self.arcs = np.arange(len(pipes.length))
        for arc, suitable in enumerate(pipes.suitable):
            self.allowed[arc, : len(suitable)] &= suitable | (np.arange(len(suitable)) == pipes.existing[arc])
        self.price[pipes.existing >= 0, pipes.existing[pipes.existing >= 0]] = 0.0
        self._take_fixed_values(program, catalogues)
        self._rule_out(program)
        # A required arc at a node without transit leaves no room for another.
        self.allowed[
            graph.touching(~graph.passable & (graph.degrees(self.required) > 0)) & ~self.required
        ] = False
        #: Each limit on a single pipe, with its tightest bound on each arc, and for each size if they differ.
        self.limits: dict[Limit, Floats] = {}
        for found in limits:
            if found.limit.of_pipe:
                bound = self.limits[found.limit] = np.full((len(self.arcs), 1), np.inf)
                has = found.rows >= 0
                np.minimum.at(bound[:, 0], found.element[has], program.row_upper[found.rows[has]])
                if (
                    own := self.own.get(found.limit.name)
                ) is not None:  # its rows are over the pipe's own limit
                    self.limits[found.limit] = bound * np.where(
                        pipes.own[found.limit.name][:, None] >= 0, own, 1.0
                    )

    @property
    def buildable(self) -> Mask:
        return np.asarray(self.allowed.any(axis=1))

    @property
    def layout_is_given(self) -> bool:
        return bool((self.required | ~self.buildable).all())

    @property
    def pipes_are_given(self) -> bool:
        return self.layout_is_given and bool((self.allowed.sum(axis=1) <= 1).all())

    @cached_property
    def trench_costs(self) -> Floats:
        """Each arc's cost with its cheapest pipe: next to none if it is required, infinite if it is forbidden."""
        cheapest, pipes = np.where(self.allowed, self.price, np.inf).min(axis=1), self._pipes
        cost = np.where(self.buildable & ~self.required, cheapest, 0) * pipes.length * pipes.cost_factor
        return np.where(self.buildable, cost + 1e-9 * pipes.length, np.inf)

    def gradients(
        self, flow: Floats, diameter: Floats, arcs: Ints | slice = slice(None), size: Ints | None = None
    ) -> Floats:
        """By the standard law, for a table of diameters with a row for each arc, and a flow for each row or entry.

        The columns are the sizes, unless each arc's `size` is given for its roughness.
        """
        roughness = self.own["roughness_mm"][arcs] if "roughness_mm" in self.own else None
        if roughness is not None and size is not None:
            roughness = roughness[np.arange(len(size)), size, None]
        flow, result = flow if flow.ndim == 2 else flow[:, None], np.zeros(diameter.shape)
        for k, settings in enumerate(self._settings):
            mine = self._pipes.network[arcs] == k
            result[mine] = laws.friction_gradient(
                flow[mine], diameter[mine], settings, None if roughness is None else roughness[mine]
            )
        return result

    def limited(self, flow: Floats, gradient: Floats) -> Iterator[tuple[Limit, Floats, Floats]]:
        """Each limit on a single pipe, with its value and its bound by arc and size."""
        for limit, bound in self.limits.items():
            assert limit.of_pipe
            value = limit.of_pipe(flow[:, None], self.diameter, gradient)
            yield limit, value, np.broadcast_to(bound, value.shape)

    def within_limits(
        self,
        flow: Floats,
        gradient: Floats,
        supply_c: Floats | float,
        margin: float = 0.0,
        gauge_kpa: Floats | float = 0.0,
    ) -> Mask:
        """The allowed sizes that can carry each arc's flow, or the largest where none can."""
        fits = self.standing(supply_c, gauge_kpa)
        largest = fits.shape[1] - 1 - fits[:, ::-1].argmax(axis=1)
        for _, value, bound in self.limited(flow, gradient):
            fits &= value <= (1 - margin) * bound
        fits[self.arcs, largest] |= ~fits.any(axis=1)
        return fits

    def standing(self, supply_c: Floats | float, gauge_kpa: Floats | float = 0.0) -> Mask:
        """The allowed sizes that stand water this hot and this pressure. What none stands rules none out."""
        kept = self.allowed.copy()
        for name, load in (("max_supply_c", supply_c), ("max_pressure_kpa", gauge_kpa)):
            stands = kept & (self.own.get(name, np.inf) >= np.reshape(load, (-1, 1)) - 1e-6)
            kept = np.where(stands.any(axis=1, keepdims=True), stands, kept)
        return kept

    @cached_property
    def strongest(self) -> Floats:
        """Per arc, the highest pressure that any allowed size is rated for."""
        return np.where(self.allowed, self.own.get("max_pressure_kpa", np.inf), 0.0).max(axis=1)

    @cached_property
    def ratings_differ(self) -> bool:
        """Whether some arc has a choice between weaker and stronger pipes."""
        ratings = self.own.get("max_pressure_kpa", np.inf)
        return bool((self.allowed & (ratings < self.strongest[:, None])).any())

    @cached_property
    def most_flow(self) -> Floats:
        """What each arc can carry in each size, by bisection on the logarithm. Alike arcs are solved once."""
        most = np.full(self.diameter.shape, np.inf)
        for limit, bound in self.limits.items():
            assert limit.of_pipe
            keys = np.c_[self._pipes.network, bound, self.diameter]
            _, arcs, back = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            diameter = self.diameter[arcs]
            low, high = np.full(diameter.shape, -25.0), np.full(diameter.shape, 10.0)
            for _ in range(45):
                flow = np.exp(middle := (low + high) / 2)
                fits = limit.of_pipe(flow, diameter, self.gradients(flow, diameter, arcs)) <= bound[arcs]
                low, high = np.where(fits, middle, low), np.where(fits, high, middle)
            most = np.minimum(most, np.exp(high)[back.ravel()])
        return most

    def nearest(self, diameter: Floats) -> Ints:
        """The smallest allowed size that is at least this wide, or else the largest."""
        wide = self.allowed & (self.diameter >= diameter[:, None] - 1e-9)
        return np.where(wide.any(axis=1), wide.argmax(axis=1), self.largest)

    @property
    def largest(self) -> Ints:
        return self.allowed.shape[1] - 1 - self.allowed[:, ::-1].argmax(axis=1)

    def place(self, size: Ints, x: Floats) -> Floats:
        """A copy of `x` with these pipes."""
        x, pipes, built = x.copy(), self._pipes, size != UNBUILT
        x[pipes.built] = built
        for column, table, unbuilt in (
            (pipes.diameter, self.diameter, 0.0),
            (pipes.price, self.price, 0.0),
            (pipes.loss, self.loss, self._idle_loss),
        ):
            x[column] = np.where(built, table[self.arcs, size], unbuilt)
        return self.with_own_properties(size, x)

    def with_own_properties(self, size: Ints, x: Floats) -> Floats:
        """Sets them in place. An arc that is not built has no limits."""
        for name, columns in self._pipes.own.items():
            values = np.where(
                (size == UNBUILT) & name.startswith("max"), NO_LIMIT, self.own[name][self.arcs, size]
            )
            x[columns[columns >= 0]] = values[columns >= 0]
        return x

    def sizes_in(self, x: Floats) -> Ints:
        """The sizes that a column vector holds. Diameters between sizes are rounded up."""
        diameter = x[self._pipes.diameter]
        size = self.nearest(diameter)
        alike = self.allowed & (self.diameter == self.diameter[self.arcs, size, None])
        apart = abs(self.price - x[self._pipes.price, None]) + abs(self.loss - x[self._pipes.loss, None])
        size = np.where(alike.any(axis=1), np.where(alike, apart, np.inf).argmin(axis=1), size)
        return np.where((diameter > 0) & (x[self._pipes.built] > 0.5), size, UNBUILT)

    def _take_fixed_values(self, program: Program, catalogues: list[Catalogue]) -> None:
        pipes = self._pipes
        for arc in np.flatnonzero(program.fixed[pipes.diameter] & (program.start[pipes.diameter] > 0)):
            diameter, catalogue = program.start[pipes.diameter[arc]], catalogues[pipes.network[arc]]
            if (
                program.fixed[pipes.price[arc]]
                and program.start[pipes.price[arc]] == 0
                and pipes.existing[arc] >= 0
            ):
                self.allowed[arc] = np.arange(self.allowed.shape[1]) == pipes.existing[arc]
            elif catalogue.find(diameter) < 0:
                for table in self.own.values():
                    table[arc] = table[
                        arc, min(np.searchsorted(self.diameter[arc], diameter), table.shape[1] - 1)
                    ]
                self.diameter[arc] = diameter
                self.price[arc], self.loss[arc] = catalogue.interpolate(diameter)
                self.allowed[arc] = np.arange(self.allowed.shape[1]) == 0
        named = (
            self.allowed
            & (self.price == program.start[pipes.price, None])
            & (self.loss == program.start[pipes.loss, None])
        )
        exact = program.fixed[pipes.price] & program.fixed[pipes.loss] & named.any(axis=1)
        self.allowed[exact] = named[exact]  # one of several pipes of a diameter
        for columns, table in ((pipes.price, self.price), (pipes.loss, self.loss)):
            fixed = program.fixed[columns]
            table[fixed] = program.start[columns[fixed], None]

    def _rule_out(self, program: Program) -> None:
        pipes = self._pipes
        arc_of = np.where(program.fixed, -2, -1)  # fixed elsewhere, free elsewhere, or an arc's own
        for columns in (pipes.built, pipes.diameter, pipes.price, pipes.loss):
            arc_of[columns] = self.arcs
        entries = program.incidence.tocoo()
        keep = arc_of[entries.col] > -2
        low, high = np.full(entries.shape[0], len(self.arcs)), np.full(entries.shape[0], -2)
        np.minimum.at(low, entries.row[keep], arc_of[entries.col[keep]])
        np.maximum.at(high, entries.row[keep], arc_of[entries.col[keep]])
        self.settled_rows = rows = np.setdiff1d(
            np.flatnonzero((low == high) & (low >= 0)), np.r_[0, pipes.curve_rows.ravel()]
        )
        self.settled_arc = low[rows]
        evaluator = Rows(program, rows)

        def permitted(size: int) -> Mask:
            values = evaluator.values(self.place(np.full(len(self.arcs), size), program.start))
            return np.bincount(low[rows], program.excess(rows, values) > FEASIBLE, len(self.arcs)) == 0

        self.required = ~permitted(UNBUILT)
        for size in range(self.allowed.shape[1]):
            self.allowed[:, size] &= permitted(size)
