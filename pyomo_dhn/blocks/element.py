"""What all elements of a network share: their arguments, and the means to declare equations."""

from collections.abc import Callable, Iterator, Sequence
from inspect import signature
from math import inf
from numbers import Real
from typing import Any, ClassVar

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.component import ComponentBase
from pyomo.gdp import Disjunct

from ..case import InputError
from ..case.rules import ANY_NUMBER, Rule
from ..engine.open_sums import posted
from ..engine.spread import as_float
from ..engine.states import Declaration, add_declarations
from ..engine.tiles import origin
from .appearance import Appearance
from .arguments import check_live, entries, is_ambiguous, is_live, is_variable, read_once, share_of
from .batching import wait_for_a_batch
from .declarations import DeclaredLimit, Gate, Like, Limit, Meaning, Relief, Role, same
from .members import REFUSAL
from .network import NetworkData, is_own_class, refuse_late_argument
from .payments import Payment
from .pickling import as_shell
from .renaming import by_either_name
from .situation import Situation
from .sleeping import SleeperData

PRESENCE = Limit("presence", complaint="a setting of something that is not installed", relief=Relief.setting)
BySituation = Callable[[Situation], Any]


class ElementData(SleeperData):
    """A block in a network. Subclasses define `declare`, whose keywords are the block's arguments."""

    network: NetworkData
    nodes: tuple[Any, ...]
    #: Pairs of a sum elsewhere in the network, such as a node's balance, and this element's term in it.
    entries: list[tuple[Any, Any]]
    #: Those of its terms that fall in given years, for the cash flow.
    payments: list[Payment]
    declare: Callable[..., None]
    #: What the solver is told: variables with their meanings, limits, and variables that depend on a choice.
    declared_variables: list[tuple[Any, Meaning]]
    declared_limits: list[DeclaredLimit]
    declared_gates: list[Gate]
    #: Each equation and quantity, with the expression that it was declared with.
    _original: list[tuple[Any, Any]]

    #: Each argument that may change, with its name and the rule for its values.
    _live: list[tuple[str, Any, Rule]]
    #: The arguments whose keys were read as elements, but might as well be periods.
    _ambiguous: Sequence[str] = ()

    #: What messages call one of its kind.
    noun = "element"
    #: How results and reports show it. Without one, it has no table of its own.
    appearance: Appearance | None = None
    #: Whether one prototype may be declared for many members of an indexed element, which then sleep. A user's
    #: class has to say so itself, since its `declare` may do what a prototype cannot stand for.
    tiles = True
    #: The plain attributes that each one starts with.
    _first_attributes: ClassVar[dict[str, Any]] = {}
    _arguments: frozenset[str] = frozenset()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        decided_by = next(base for base in cls.__mro__ if "tiles" in vars(base))
        if not is_own_class(cls) and is_own_class(decided_by):
            cls.tiles = False
        if "declare" in vars(cls):
            cls._arguments = frozenset(signature(cls.declare).parameters)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._arguments:
            refuse_late_argument(self, name, value)
        super().__setattr__(name, value)

    def component(self, name_or_object: Any) -> Any:
        return by_either_name(super().component, name_or_object)

    def build(self, *index: Any, **arguments: Any) -> None:
        try:
            self._build(index, arguments)
        except Exception as error:
            # Pyomo keeps the component, half built, and a notebook goes on after an error.
            setattr(self.parent_component(), REFUSAL, str(error))
            raise

    def _build(self, index: tuple[Any, ...], arguments: dict[str, Any]) -> None:
        network = self.home(arguments)
        if network is None:
            raise InputError(f"{self.name} must be declared on a Network")
        if not hasattr(network, "settings"):
            raise InputError(
                f"{network.name} must be built before its elements, and takes no rule. In an AbstractModel, or "
                "for a rule, declare the Network and its elements inside the rule of a Block."
            )
        self.keep(network=network)
        self._refuse_disjuncts()
        ambiguous = []
        if self.parent_component().is_indexed():
            if network.has_periods:
                ambiguous = [name for name, given in arguments.items() if is_ambiguous(self, given, index)]
            arguments = {name: share_of(self, name, given, index) for name, given in arguments.items()}
        arguments = {name: given for name, given in arguments.items() if not _is_missing(given)}
        if ambiguous:
            self.keep(_ambiguous=ambiguous)
        if ambiguous or not wait_for_a_batch(self, arguments):
            self.declare_with(arguments)
            self.network.post(self)

    def _refuse_disjuncts(self) -> None:
        """A transformation would switch off its equations, and leave its variables free in the network's balances."""
        block = self.parent_block()
        while block is not None and block is not self.network:
            if block.ctype is Disjunct:
                raise InputError(
                    f"{self.name} cannot stand in the disjunct {block.name}. Declare it on the network, and let the "
                    "disjuncts constrain it, as with heat_kw <= 0 for a plant that is not built"
                )
            block = block.parent_block()

    def declare_with(self, arguments: dict[str, Any]) -> None:
        self.keep(nodes=(), entries=[], payments=[], _original=[], _live=[], **self._first_attributes)
        self.keep(declared_variables=[], declared_limits=[], declared_gates=[])
        self.declare(**arguments)

    def __reduce_ex__(self, protocol: Any) -> Any:
        network = vars(self).get("network")
        is_listed = network is not None and network.lists(self)
        return as_shell(self) if is_listed else super().__reduce_ex__(protocol)

    def index(self) -> Any:
        self._refuse_if_blank()
        return super().index()

    def getname(self, *arguments: Any, **options: Any) -> str:
        self._refuse_if_blank()
        return super().getname(*arguments, **options)

    def _refuse_if_blank(self) -> None:
        holder = self.__dict__.get("_holder")
        if holder is not None and not len(holder):
            raise RuntimeError("a prototype that is being declared has no index or name")

    def home(self, arguments: dict[str, Any]) -> Any:
        """The network that it belongs to, or None."""
        block = self.parent_block()
        while block is not None and not isinstance(block, NetworkData):
            block = block.parent_block()
        return block

    @property
    def listed_as(self) -> "ElementData":
        """The element that results and messages name in its place: itself, unless it is a part of another."""
        return self

    def keep(self, **attributes: Any) -> None:
        """Set plain attributes. Assignment would try to move a component into this block."""
        self.wake()
        self.__dict__.update(attributes)

    def wake_contributors(self, total: Any) -> None:
        """See `engine.open_sums`."""
        if "_holder" in vars(self):
            raise RuntimeError(f"the sum {total.local_name} of a prototype has no content")
        self.network.wake_contributors(total)

    def waiting_value(self, total: Any) -> float:
        return self.network.waiting_value(total)

    # Keeping up with the model

    def follow_arguments(self) -> None:
        """Bring up to date what is derived from live arguments. The network calls this before a solve."""

    def derived(self) -> Iterator[tuple[Any, Any]]:
        """Each parameter or variable that follows from its arguments, with the expression, for derivatives by those."""
        return iter(())

    def check_arguments(self) -> None:
        """The present values of those that may change."""
        for name, given, rule in self._live:
            check_live(self, name, given, rule)

    @classmethod
    def follow_network(cls, network: NetworkData) -> None:
        """Like `follow_arguments`, once for all elements of a kind."""

    @property
    def unchanged(self) -> bool:
        """Whether each equation and quantity is active, and still the one that was declared. Limits do not count."""
        return len(self.intact) == len(self._original)

    @property
    def intact(self) -> list[Any]:
        """The equations and quantities that are."""
        return [data for data, expression in self._original if self.still_has(data, expression)]

    def still_has(self, data: Any, expression: Any) -> bool:
        return (
            data.parent_block() is self and getattr(data, "active", True) and same(posted(data), expression)
        )

    def rewrite(self, data: Any, expression: Any) -> None:
        """Change one of its own quantities, in a way that does not count as the user's."""
        if (place := origin(self)) is not None:
            batch: Any = place[0]
            batch.wake_dependents(place[1])
        for k, (own, declared) in enumerate(self._original):
            if own is data:
                was_intact = same(data.expr, declared)
                data.expr = expression
                self._original[k] = (data, data.expr if was_intact else declared)

    # Arguments

    def attach(self, **nodes: Any) -> None:
        """Checks and records the nodes that it touches."""
        for name, node in nodes.items():
            if getattr(node, "network", None) is not self.network or node.component("mass_balance") is None:
                raise InputError(f"{self.name}: {name} must be a Node of {self.network.name}")
        self.keep(nodes=tuple(nodes.values()))

    def stand_in(self, arc: Any) -> None:
        """Checks and records the arc that it is built into."""
        if getattr(arc, "network", None) is not self.network or arc.component("bore_m") is None:
            raise InputError(f"{self.name}: arc must be an Arc of {self.network.name}")
        self.keep(arc=arc, nodes=arc.nodes)

    def number(self, name: str, given: Any, rule: Rule) -> float:
        """An argument that is read once."""
        value = read_once(self, name, given)
        if isinstance(value, bool) or not isinstance(value, Real) or not abs(as_float(value)) < inf:
            raise InputError(f"{self.name}: {name} must be a number, not {given!r}")
        if not rule.holds(as_float(value)):
            raise InputError(f"{self.name}: {rule.fault(name, float(value))}")
        return as_float(value)

    def switch(self, name: str, given: Any) -> bool:
        if isinstance(given, ComponentBase) or given not in (True, False):
            raise InputError(f"{self.name}: {name} must be True or False, not {given!r}")
        return bool(given)

    def checked(self, name: str, given: Any, rule: Rule) -> Any:
        """An argument that stays live. Only a free variable's value goes unchecked."""
        if not is_live(given):
            return self.number(name, given, rule)
        if not is_variable(given):
            self.number(name, pyo.value(given), rule)
        self._live.append((name, given, rule))
        return given

    def parameter(self, name: str, given: Any, rule: Rule = ANY_NUMBER, may_vary: bool = True) -> Any:
        """A mutable parameter, or a view of the user's own object so that later changes to it carry over."""
        if is_variable(given) and not may_vary:
            given = self.number(name, given, rule)
        given = self.checked(name, given, rule)
        if not is_live(given):
            parameter = self.add(name, pyo.Param(initialize=given, mutable=True, within=pyo.Reals))
            self._live.append((name, parameter, rule))
            return parameter
        if given.is_parameter_type():
            return self.add(name, pyo.Reference(given))[None]
        return self.add(name, pyo.Expression(expr=given))

    def period_values(self, name: str, given: Any, rule: Rule) -> BySituation:
        """Checks an argument that is one value, or a mapping from period to value, which may have gaps."""
        self._refuse_if_ambiguous(name)
        by_period = entries(given)
        if by_period is None:
            single = None if given is None else self.checked(name, given, rule)
            return lambda _: single
        network = self.network
        labels = list(map(network.label_of, by_period))
        if len(set(labels)) < len(labels):
            raise InputError(f"{self.name}: {name} names a period twice, by its key and by its text")
        pairs = zip(labels, by_period.values(), strict=True)
        stated = {period: value for period, value in pairs if not _is_missing(value)}
        unknown = set(stated) - {label for s in network.situations for label in (s.label, s.repeats)}
        if unknown:
            raise InputError(
                f"{self.name}: {name} names the period {min(unknown)!r}, which the network lacks"
            )
        values = {period: self.checked(name, value, rule) for period, value in stated.items()}
        return lambda s: next((values[key] for key in (s.label, s.repeats, s.period) if key in values), None)

    def _refuse_if_ambiguous(self, name: str) -> None:
        if name in self._ambiguous:
            raise InputError(
                f"{self.name}: the keys of {name} might be elements or periods. Give a rule, keys that are pairs "
                "of both, or a component that is indexed by the network's period"
            )

    def by_period(self, name: str, given: Any, rule: Rule) -> BySituation:
        """The same as a mutable parameter, which is indexed if the argument is a mapping."""
        self._refuse_if_ambiguous(name)
        if entries(given) is None:
            single = self.parameter(name, given, rule)
            return lambda _: single
        value_in = self.period_values(name, given, rule)
        known = {s.name: value_in(s) for s in self.network.situations if value_in(s) is not None}
        if any(map(is_live, known.values())):
            parameter = pyo.Expression(self.network.operation, initialize=known)
        else:
            parameter = pyo.Param(self.network.operation, initialize=known, mutable=True, within=pyo.Reals)
        self.add(name, parameter)
        self._live += [(name, parameter[t], rule) for t in known]
        return lambda situation: parameter[situation.name] if situation.name in known else None

    def outages(self, given: Any) -> frozenset[str]:
        """Checks the names of the outages in which this element is out. Gives those of their situations."""
        names = frozenset(map(str, [given] if isinstance(given, str) else given or ()))
        unknown = names - {s.own_label for s in self.network.situations if s.outage_of}
        if unknown:
            raise InputError(
                f"{self.name}: out_in names the outage {min(unknown)!r}, which the network lacks"
            )
        return frozenset(s.name for s in self.network.situations if s.own_label in names)

    def has_variable(self, *names: str) -> bool:
        """Whether any of these arguments, as far as it has them, was given as a variable."""
        components = (self.component(name) for name in names)
        return any(is_variable(data) for given in components if given is not None for data in given.values())

    # Variables

    def add(self, name: str, component: Any) -> Any:
        self.add_component(name, component)
        return component

    def variable(
        self,
        name: str,
        initial: float,
        bounds: tuple[Any, Any] | None = None,
        role: Role | None = None,
        scale: float | Like | None = None,
    ) -> Any:
        """An operating variable: one for each situation. `scale` is the usual size of a step in it."""
        variable = self.add(name, pyo.Var(self.network.operation, initialize=initial, bounds=bounds))
        if role is not None or scale is not None:
            self.describe(variable, role or Role.control, scale)
        return variable

    def least_cost(self) -> float:
        """For the lower bound: what an element that feeds water costs whatever the design, in the objective's terms."""
        return 0.0

    def choice(self, name: str) -> Any:
        """A binary variable, which the search tries on and off."""
        return self.describe(self.add(name, pyo.Var(initialize=1, within=pyo.Binary)), Role.choice)

    def describe(self, variable: Any, role: Role, scale: float | Like | None = None) -> Any:
        """Tell the solver what any variable of the element is for."""
        self.declared_variables.append((variable, Meaning(role, scale)))
        return variable

    def only_if(
        self, choice: Any, variable: Any, most: Any, name: str = "presence", up_to: float = inf
    ) -> None:
        """The limit ``variable ≤ most · choice``, for an operating variable whose lower bound is 0.

        It holds in the stages `up_to` that of this year.
        """
        scale = pyo.value(most)

        def gated(situation: Situation) -> Any:
            t = situation.name
            if situation.phase.start > up_to:
                return pyo.Constraint.Skip
            return (variable[t] - most * (choice[t] if choice.is_indexed() else choice)) / scale <= 0

        self.declared_gates.append(Gate(variable, choice, tuple(self.law(name, gated, PRESENCE))))

    def state(self, variable: Any, equation: Any, nominal: float | None = None, **hints: Any) -> None:
        """Declare that `equation` determines `variable`. See `Declaration` for the hints."""
        add_declarations(self, Declaration(variable, equation, nominal, **hints))

    # Equations, limits and sums

    def law(self, name: str, rule: BySituation, limit: Limit | None = None) -> Any:
        """An operating constraint: one for each situation."""
        law = self._filled(name, pyo.Constraint(self.network.operation), rule)
        return self._remember(law) if limit is None else self.as_limit(law, limit)

    def as_limit(self, constraint: Any, limit: Limit) -> Any:
        """Tell the solver that a constraint of the element is this limit."""
        self.declared_limits += [DeclaredLimit(limit, t, data, data.expr) for t, data in constraint.items()]
        return constraint

    def quantity(self, name: str, rule: BySituation) -> Any:
        """An operating expression: one for each situation."""
        return self._remember(self._filled(name, pyo.Expression(self.network.operation), rule))

    def expression(self, name: str, expression: Any) -> Any:
        """An expression that is the same in every situation."""
        return self._remember(self.add(name, pyo.Expression(expr=expression)))

    def total(self, name: str) -> Any:
        """A sum that other elements contribute to: one for each situation."""
        return self.add(name, pyo.Expression(self.network.operation, initialize=0.0))

    def contribute(self, total: Any, rule: BySituation) -> None:
        """Add a term for each situation to a sum, which may itself be one for each situation."""
        for situation in self.network.situations:
            own = (
                total[situation.name] if total.is_indexed() else self.network.part_of(total, situation.phase)
            )
            self.entries.append((own, rule(situation)))

    def pay(self, term: Any, amount: Any) -> None:
        """Add to one of the network's cost terms, once and not for each situation."""
        self.entries.append((term, amount))

    def pay_for_pumping(self, hydraulic_kw: BySituation, efficiency: Any) -> None:
        network = self.network
        self.contribute(network.pumping, lambda s: network.pumping_price(s, efficiency) * hydraulic_kw(s))
        self.contribute(
            network.yearly_pumping_kwh, lambda s: network.hours_in(s) / efficiency * hydraulic_kw(s)
        )

    def pumping_stretch(self) -> Any:
        """By situation, how much longer simultaneity makes a pump run than the full-load hours. The solver sets it."""
        if self.network.settings.simultaneity == "none":
            return dict.fromkeys(self.network.operation, 1)
        return self.variable("stretch", 1.0, role=Role.layout)

    def _filled(self, name: str, component: Any, rule: BySituation) -> Any:
        self.add_component(name, component)
        for situation in self.network.situations:
            component[situation.name] = rule(situation)
        return component

    def _remember(self, component: Any) -> Any:
        self._original += [(data, data.expr) for data in component.values()]
        return component

    def design_row(self) -> dict[str, Any]:
        """The columns of its row in the results that hold in every situation, with elements in place of ids."""
        return {} if self.appearance is None else self.appearance.design_row(self)

    def operation_row(self, t: str | None) -> dict[str, Any]:
        """The other columns, as expressions for the situation `t`."""
        return {} if self.appearance is None else self.appearance.operation_row(self, t)


def _is_missing(given: Any) -> bool:
    return given is None or given is pd.NA or (isinstance(given, float) and given != given)
