"""Which pipes each arc may have."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from ...blocks import laws
from ...blocks.catalogue import NO_LIMIT, Catalogue
from ...blocks.declarations import Limit
from ...case import Settings
from ...engine.program import FEASIBLE, Floats, Ints, Mask, Program
from ...engine.rows import Rows
from ..algorithms.graph import Graph
from .index import Pipes
from .limits import LimitRows, Limits

UNBUILT = -1

#: A limit on a single pipe counts as exceeded beyond this factor, so that rounding rules no size out.
LIMIT_ALLOWANCE = 1 + 1e-6
#: By how much a temperature or a pressure may pass a pipe's rating, for the same reason.
_RATING_TOLERANCE = 1e-6
#: Diameters this close are the same, in m.
_SAME_DIAMETER = 1e-9
#: What a metre of trench costs at least, so that the shorter of two free routes wins.
_LEAST_PRICE = 1e-9
#: `most_flow` searches between these logarithms of a flow, and halves that range this often.
_LEAST_LOG_FLOW = -25.0
_MOST_LOG_FLOW = 10.0
_HALVINGS = 45
_OBJECTIVE_ROW = 0


class PipeChoices:
    """Tables with a row for each arc and a column for each size, by rising diameter.

    A design is a size for each arc, or `UNBUILT`. Fixed values, bounds and constraints that concern the pipe
    of one arc alone are settled here, by ruling sizes out.
    """

    arcs: Ints  # the numbers of the rows
    diameter: Floats
    price: Floats
    loss: Floats
    #: By name, the properties that pipes state for themselves.
    own: dict[str, Floats]
    allowed: Mask
    #: Per arc, whether it has to be built.
    required: Mask
    #: The program's rows that concern the pipe of one arc alone, and that arc for each.
    settled_rows: Ints
    settled_arc: Ints
    #: Each limit on a single pipe, with its tightest bound on each arc, and for each size if they differ.
    limits: dict[Limit, Floats]

    def __init__(
        self,
        program: Program,
        pipes: Pipes,
        networks: list[tuple[Catalogue, Settings]],
        limits: Limits,
        graph: Graph,
    ) -> None:
        catalogues = [catalogue for catalogue, _ in networks]
        self._pipes = pipes
        self._settings = [settings for _, settings in networks]
        self._width = max((len(catalogue.pipes) for catalogue in catalogues), default=1)
        self._unbuilt_loss = np.where(program.fixed[pipes.loss], program.start[pipes.loss], 0.0)

        self.arcs = np.arange(len(pipes.length))
        self.diameter = self._by_arc(catalogue.diameter for catalogue in catalogues)
        self.price = self._by_arc(catalogue.price for catalogue in catalogues) + pipes.digging[:, None]
        self.loss = self._by_arc(catalogue.loss for catalogue in catalogues)
        self.own = {name: self._own_property(name, networks) for name in pipes.own}
        self.allowed = self._suitable_sizes(catalogues)

        self._offer_existing_pipes()
        self._take_fixed_diameters(program, catalogues)
        self._take_fixed_prices_and_losses(program)

        self.settled_rows, self.settled_arc = self._rows_of_one_arc(program)
        settled = Rows(program, self.settled_rows)
        self.required = ~self._meets(program, settled, UNBUILT)
        for size in range(self._width):
            self.allowed[:, size] &= self._meets(program, settled, size)
        self._rule_out_transit(graph)

        self.limits = {
            declared.limit: self._tightest_bound(program, declared)
            for declared in limits
            if declared.limit.of_pipe
        }

    @property
    def buildable(self) -> Mask:
        return np.asarray(self.allowed.any(axis=1))

    @property
    def layout_is_given(self) -> bool:
        return bool((self.required | ~self.buildable).all())

    @property
    def pipes_are_given(self) -> bool:
        return self.layout_is_given and bool((self.allowed.sum(axis=1) <= 1).all())

    def narrowed(self, built: Mask, sizes: Mask) -> "PipeChoices":
        """With exactly these arcs, and of their sizes only those in this table."""
        narrow = object.__new__(PipeChoices)
        cached = {name for name, member in vars(PipeChoices).items() if isinstance(member, cached_property)}
        vars(narrow).update((name, value) for name, value in vars(self).items() if name not in cached)
        narrow.allowed = self.allowed & sizes & built[:, None]
        narrow.required = built.copy()
        return narrow

    @cached_property
    def trench_costs(self) -> Floats:
        """Each arc's cost with its cheapest pipe: next to none if it is required, infinite if it is forbidden."""
        pipes = self._pipes
        cheapest = np.where(self.allowed, self.price, np.inf).min(axis=1)
        price = np.where(self.buildable & ~self.required, cheapest, 0)
        cost = price * pipes.length * pipes.cost_factor
        return np.where(self.buildable, cost + _LEAST_PRICE * pipes.length, np.inf)

    def gradients(
        self, flow: Floats, diameter: Floats, arcs: Ints | slice = slice(None), size: Ints | None = None
    ) -> Floats:
        """By the standard law, for a table of diameters with a row for each arc, and a flow for each row or entry.

        The columns are the sizes, unless each arc's `size` is given for its roughness.
        """
        roughness = self.own["roughness_mm"][arcs] if "roughness_mm" in self.own else None
        if roughness is not None and size is not None:
            roughness = roughness[np.arange(len(size)), size, None]
        if flow.ndim != 2:
            flow = flow[:, None]
        gradient = np.zeros(diameter.shape)
        for network, settings in enumerate(self._settings):
            inside = self._pipes.network[arcs] == network
            own_roughness = None if roughness is None else roughness[inside]
            gradient[inside] = laws.friction_gradient(flow[inside], diameter[inside], settings, own_roughness)
        return gradient * self._pipes.resistance_factor[arcs, None]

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
        largest = _last_true(fits)
        for _, value, bound in self.limited(flow, gradient):
            fits &= value <= (1 - margin) * bound
        fits[self.arcs, largest] |= ~fits.any(axis=1)
        return fits

    def standing(self, supply_c: Floats | float, gauge_kpa: Floats | float = 0.0) -> Mask:
        """The allowed sizes that stand water this hot and this pressure. What none stands rules none out."""
        kept = self.allowed.copy()
        for name, load in (("max_supply_c", supply_c), ("max_pressure_kpa", gauge_kpa)):
            rating = self.own.get(name, np.inf)
            stands = kept & (rating >= np.reshape(load, (-1, 1)) - _RATING_TOLERANCE)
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
        """What each arc can carry in each size. Alike arcs are solved once."""
        most = np.full(self.diameter.shape, np.inf)
        for limit, bound in self.limits.items():
            traits = np.c_[self._pipes.network, self._pipes.resistance_factor, bound, self.diameter]
            _, examples, example_of = np.unique(traits, axis=0, return_index=True, return_inverse=True)
            flow = self._flow_at_limit(limit, bound[examples], examples)
            most = np.minimum(most, flow[example_of.ravel()])
        return most

    def _flow_at_limit(self, limit: Limit, bound: Floats, arcs: Ints) -> Floats:
        """By bisection on the logarithm, for each size of these arcs. It errs on the high side."""
        assert limit.of_pipe
        diameter = self.diameter[arcs]
        low = np.full(diameter.shape, _LEAST_LOG_FLOW)
        high = np.full(diameter.shape, _MOST_LOG_FLOW)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            flow = np.exp(middle)
            fits = limit.of_pipe(flow, diameter, self.gradients(flow, diameter, arcs)) <= bound
            low = np.where(fits, middle, low)
            high = np.where(fits, high, middle)
        return np.exp(high)

    def nearest(self, diameter: Floats) -> Ints:
        """The smallest allowed size that is at least this wide, or else the largest."""
        wide = self.allowed & (self.diameter >= diameter[:, None] - _SAME_DIAMETER)
        return np.where(wide.any(axis=1), wide.argmax(axis=1), self.largest)

    @property
    def largest(self) -> Ints:
        return _last_true(self.allowed)

    def place(self, size: Ints, x: Floats) -> Floats:
        """A copy of `x` with these pipes."""
        pipes = self._pipes
        built = size != UNBUILT
        x = x.copy()
        x[pipes.built] = built
        x[pipes.diameter] = np.where(built, self.diameter[self.arcs, size], 0.0)
        x[pipes.price] = np.where(built, self.price[self.arcs, size], 0.0)
        loss = np.where(built, self.loss[self.arcs, size], self._unbuilt_loss)
        x[pipes.loss] = np.where(pipes.loss_is_free, x[pipes.loss], loss)
        return self.with_own_properties(size, x)

    def with_own_properties(self, size: Ints, x: Floats) -> Floats:
        """Sets them in place. An arc that is not built has no limits."""
        for name, columns in self._pipes.own.items():
            values = self.own[name][self.arcs, size]
            if name.startswith("max"):
                values = np.where(size == UNBUILT, NO_LIMIT, values)
            columns.write(x, values)
        return x

    def sizes_in(self, x: Floats) -> Ints:
        """The sizes that a column vector holds. Diameters between sizes are rounded up."""
        pipes = self._pipes
        diameter = x[pipes.diameter]
        size = self.nearest(diameter)
        # Among pipes of one diameter, price and heat loss tell which is meant.
        alike = self.allowed & (self.diameter == self.diameter[self.arcs, size, None])
        mismatch = abs(self.price - x[pipes.price, None]) + abs(self.loss - x[pipes.loss, None])
        closest = np.where(alike, mismatch, np.inf).argmin(axis=1)
        size = np.where(alike.any(axis=1), closest, size)
        built = (diameter > 0) & (x[pipes.built] > 0.5)
        return np.where(built, size, UNBUILT)

    def _by_arc(self, by_network: Iterable[Floats]) -> Floats:
        """Gives each arc the row of its network. A short catalogue repeats its last pipe."""
        rows = [np.pad(row, (0, self._width - len(row)), "edge") for row in by_network]
        return np.array(rows).reshape(-1, self._width)[self._pipes.network]

    def _own_property(self, name: str, networks: list[tuple[Catalogue, Settings]]) -> Floats:
        """The setting of the same name stands in where a pipe states none."""
        return self._by_arc(
            catalogue.properties(name, getattr(settings, name, None)) for catalogue, settings in networks
        )

    def _suitable_sizes(self, catalogues: list[Catalogue]) -> Mask:
        """Those that are in each arc's catalogue, and are meant for its kind."""
        counts = np.array([len(catalogue.pipes) for catalogue in catalogues], int)
        allowed = np.arange(self._width) < counts[self._pipes.network, None]
        for arc, suitable in enumerate(self._pipes.suitable):
            allowed[arc, : len(suitable)] &= suitable
        return allowed

    def _offer_existing_pipes(self) -> None:
        """A pipe in the ground may stay, for nothing."""
        existing = self._pipes.existing
        self.allowed[existing.present, existing.numbers] = True
        self.price[existing.present, existing.numbers] = 0.0

    def _allow_only(self, arc: int, size: int) -> None:
        self.allowed[arc] = np.arange(self._width) == size

    def _take_fixed_diameters(self, program: Program, catalogues: list[Catalogue]) -> None:
        """Existing pipes that are kept, and diameters outside the catalogue. Settled rows see to the rest."""
        pipes = self._pipes
        diameter = program.start[pipes.diameter]
        is_fixed = program.fixed[pipes.diameter] & (diameter > 0)
        costs_nothing = program.fixed[pipes.price] & (program.start[pipes.price] == 0)
        for arc in np.flatnonzero(is_fixed).tolist():
            catalogue = catalogues[pipes.network[arc]]
            existing = pipes.existing.number(arc) if costs_nothing[arc] else None
            if existing is not None:
                self._allow_only(arc, existing)
            elif catalogue.find(diameter[arc]) is None:
                self._interpolate_pipe(arc, diameter[arc], catalogue)

    def _interpolate_pipe(self, arc: int, diameter: float, catalogue: Catalogue) -> None:
        """Makes this diameter the arc's only size, with the own properties of the next wider pipe."""
        next_wider = min(int(np.searchsorted(self.diameter[arc], diameter)), self._width - 1)
        for table in self.own.values():
            table[arc] = table[arc, next_wider]
        self.diameter[arc] = diameter
        price, self.loss[arc] = catalogue.interpolate(diameter)
        self.price[arc] = price + self._pipes.digging[arc]
        self._allow_only(arc, 0)

    def _take_fixed_prices_and_losses(self, program: Program) -> None:
        """They hold in every size. Together they may name one of several pipes of a diameter."""
        pipes = self._pipes
        price = program.start[pipes.price, None]
        loss = program.start[pipes.loss, None]
        price_is_fixed = program.fixed[pipes.price]
        loss_is_fixed = program.fixed[pipes.loss]

        matching = self.allowed & (self.price == price) & (self.loss == loss)
        named = price_is_fixed & loss_is_fixed & matching.any(axis=1)
        self.allowed[named] = matching[named]
        self.price[price_is_fixed] = price[price_is_fixed]
        self.loss[loss_is_fixed] = loss[loss_is_fixed]

    def _rows_of_one_arc(self, program: Program) -> tuple[Ints, Ints]:
        """The rows that hold one arc's pipe and no other free variable, and that arc for each."""
        pipes = self._pipes
        of_pipe = np.zeros(len(program.fixed), bool)
        of_pipe[pipes.chosen_columns] = True
        arc_of_column = np.zeros(len(program.fixed), np.intp)
        for columns in (pipes.built, pipes.diameter, pipes.price, pipes.loss):
            arc_of_column[columns] = self.arcs

        # A row holds exactly one arc if the first and the last of its arcs are the same.
        entries = program.incidence.tocoo()
        on_pipe = of_pipe[entries.col]
        entry_rows = entries.row[on_pipe]
        entry_arcs = arc_of_column[entries.col[on_pipe]]
        first_arc = np.full(entries.shape[0], np.iinfo(np.intp).max)
        last_arc = np.zeros(entries.shape[0], np.intp)
        np.minimum.at(first_arc, entry_rows, entry_arcs)
        np.maximum.at(last_arc, entry_rows, entry_arcs)
        settled = first_arc == last_arc

        on_other_variable = ~on_pipe & ~program.fixed[entries.col]
        settled[entries.row[on_other_variable]] = False
        settled[_OBJECTIVE_ROW] = False
        settled[pipes.curve_rows] = False
        rows = np.flatnonzero(settled)
        return rows, first_arc[rows]

    def _meets(self, program: Program, settled: Rows, size: int) -> Mask:
        """Per arc, whether all its settled rows hold with this size."""
        x = self.place(np.full(len(self.arcs), size), program.start)
        violated = program.excess(self.settled_rows, settled.values(x)) > FEASIBLE
        return np.bincount(self.settled_arc, violated, len(self.arcs)) == 0

    def _rule_out_transit(self, graph: Graph) -> None:
        """A required arc at a node without transit leaves no room for another."""
        taken = ~graph.passable & (graph.degrees(self.required) > 0)
        self.allowed[graph.touching(taken) & ~self.required] = False

    def _tightest_bound(self, program: Program, declared: LimitRows) -> Floats:
        """Over the situations. It has one column, unless pipes state this limit for themselves."""
        bound = np.full((len(self.arcs), 1), np.inf)
        np.minimum.at(bound[:, 0], declared.element, program.row_upper[declared.rows])
        name = declared.limit.name
        if name not in self.own:
            return bound
        # The rows of such an arc are shares of its pipe's own limit.
        is_share = self._pipes.own[name].present[:, None]
        return bound * np.where(is_share, self.own[name], 1.0)


def _last_true(table: Mask) -> Ints:
    """Per row, the last column that is set, or the very last if none is."""
    return table.shape[1] - 1 - table[:, ::-1].argmax(axis=1)
