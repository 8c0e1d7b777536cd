"""What nodes, arcs, consumers and producers share."""

from collections.abc import Callable
from inspect import signature
from math import isfinite, isnan
from numbers import Real
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase

from ..case import InputError
from ..case.rules import ANY_NUMBER, Rule
from ..engine.states import Declaration, add_declarations
from .arguments import entries, is_live, is_variable, read_once, share_of
from .network import NetworkData, by_either_name, refuse_late_argument, same
from .situation import Situation


class ElementData(BlockData):
    """A block in a network. Subclasses define `declare`, whose keywords are the block's arguments."""

    network: NetworkData
    nodes: tuple[Any, ...]
    #: Pairs of a sum elsewhere in the network, such as a node's balance, and this element's term in it.
    entries: list[tuple[Any, Any]]
    declare: Callable[..., None]
    _original: list[tuple[Any, Any]]

    #: Whether it is a consumer or producer only as part of another element. Results list that one instead.
    is_side = False
    _arguments: frozenset[str] = frozenset()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "declare" in vars(cls):
            cls._arguments = frozenset(signature(cls.declare).parameters)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._arguments:
            refuse_late_argument(self, name, value)
        super().__setattr__(name, value)

    def component(self, name_or_object: Any) -> Any:
        return by_either_name(super().component, name_or_object)

    def build(self, *index: Any, **arguments: Any) -> None:
        network = self.home(arguments)
        if network is None:
            raise InputError(f"{self.name} must be declared on a Network")
        if not hasattr(network, "settings"):
            raise InputError(
                f"{network.name} must be built before its elements, and takes no rule. In an AbstractModel, or "
                "for a rule, declare the Network and its elements inside the rule of a Block."
            )
        self.keep(network=network, nodes=(), entries=[], _original=[])
        if self.parent_component().is_indexed():
            arguments = {name: share_of(self, name, given, index) for name, given in arguments.items()}
        self.declare(**{name: given for name, given in arguments.items() if not _is_missing(given)})
        self.network.post(self)

    def home(self, arguments: dict[str, Any]) -> Any:
        """The network that it belongs to, or None."""
        block = self.parent_block()
        while block is not None and not isinstance(block, NetworkData):
            block = block.parent_block()
        return block

    @classmethod
    def follow_network(cls, network: NetworkData) -> None:
        """Like `follow_arguments`, once for all elements of a kind."""

    def rewrite(self, data: Any, expression: Any) -> None:
        """Change one of its own quantities, in a way that does not count as the user's."""
        for k, (own, before) in enumerate(self._original):
            if own is data:
                intact, data.expr = same(data.expr, before), expression
                self._original[k] = data, data.expr if intact else before

    @property
    def unchanged(self) -> bool:
        """Whether each constraint and quantity is active, and still the one that was declared."""
        return len(self.intact) == len(self._original)

    @property
    def intact(self) -> list[Any]:
        """The constraints and quantities that are."""
        return [
            data
            for data, expression in self._original
            if data.parent_block() is self and getattr(data, "active", True) and same(data.expr, expression)
        ]

    def keep(self, **attributes: Any) -> None:
        """Set plain attributes. Assignment would try to move a component into this block."""
        self.__dict__.update(attributes)

    def attach(self, **nodes: Any) -> None:
        for name, node in nodes.items():
            if getattr(node, "network", None) is not self.network or node.component("mass_balance") is None:
                raise InputError(f"{self.name}: {name} must be a Node of {self.network.name}")
        self.keep(nodes=tuple(nodes.values()))

    def number(self, name: str, given: Any, rule: Rule) -> float:
        """An argument that is read once."""
        value = read_once(self, name, given)
        if isinstance(value, bool) or not isinstance(value, Real) or not isfinite(value):
            raise InputError(f"{self.name}: {name} must be a number, not {given!r}")
        if not rule.holds(float(value)):
            raise InputError(f"{self.name}: {rule.fault(name, float(value))}")
        return float(value)

    def switch(self, name: str, given: Any) -> bool:
        if isinstance(given, ComponentBase) or given not in (True, False):
            raise InputError(f"{self.name}: {name} must be True or False, not {given!r}")
        return bool(given)

    def checked(self, name: str, given: Any, rule: Rule) -> Any:
        """An argument that stays live. Only a variable's value goes unchecked."""
        if is_variable(given):
            return given
        value = self.number(name, pyo.value(given) if is_live(given) else given, rule)
        return given if is_live(given) else value

    def parameter(self, name: str, given: Any, rule: Rule = ANY_NUMBER, may_vary: bool = True) -> Any:
        """A mutable parameter, or a view of the user's own object so that later changes to it carry over."""
        if is_variable(given) and not may_vary:
            given = self.number(name, given, rule)
        if not is_live(given := self.checked(name, given, rule)):
            return self.add(name, pyo.Param(initialize=given, mutable=True, within=pyo.Reals))
        if given.is_parameter_type():
            return self.add(name, pyo.Reference(given))[None]
        return self.add(name, pyo.Expression(expr=given))

    def follow_arguments(self) -> None:
        """Bring up to date what is derived from live arguments. The network calls this before a solve."""

    def period_values(self, name: str, given: Any, rule: Rule) -> Callable[[Situation], Any]:
        """Checks an argument that is one value, or a mapping from period to value, which may have gaps."""
        if (by_period := entries(given)) is None:
            single = given if given is None else self.checked(name, given, rule)
            return lambda _: single
        given = {str(period): value for period, value in by_period.items() if not _is_missing(value)}
        if unknown := set(given) - {situation.name for situation in self.network.situations}:
            raise InputError(
                f"{self.name}: {name} names the period {min(unknown)!r}, which the network lacks"
            )
        values = {period: self.checked(name, value, rule) for period, value in given.items()}
        return lambda situation: values.get(situation.name or "", values.get(situation.period or ""))

    def outages(self, given: Any) -> frozenset[str]:
        """Checks the names of the outages in which this element is out."""
        names = frozenset(map(str, [given] if isinstance(given, str) else given or ()))
        if unknown := names - {s.name for s in self.network.situations if s.outage_of}:
            raise InputError(
                f"{self.name}: out_in names the outage {min(unknown)!r}, which the network lacks"
            )
        return names

    def by_period(self, name: str, given: Any, rule: Rule) -> Callable[[Situation], Any]:
        """The same as a mutable parameter, which is indexed if the argument is a mapping."""
        if entries(given) is None:
            single = self.parameter(name, given, rule)
            return lambda _: single
        values = self.period_values(name, given, rule)
        known = {s.name: values(s) for s in self.network.situations if values(s) is not None}
        if any(map(is_live, known.values())):
            parameter = self.add(name, pyo.Expression(self.network.operation, initialize=known))
        else:
            parameter = self.add(
                name, pyo.Param(self.network.operation, initialize=known, mutable=True, within=pyo.Reals)
            )
        return lambda situation: parameter[situation.name] if situation.name in known else None

    def add(self, name: str, component: Any) -> Any:
        self.add_component(name, component)
        return component

    def variable(self, name: str, initial: float, bounds: tuple[Any, Any] | None = None) -> Any:
        """An operating variable: one for each situation."""
        return self.add(name, pyo.Var(self.network.operation, initialize=initial, bounds=bounds))

    def quantity(self, name: str, rule: Callable[[Situation], Any]) -> Any:
        """An operating expression: one for each situation."""
        return self._fill(name, pyo.Expression(self.network.operation), rule)

    def total(self, name: str) -> Any:
        """A sum that other elements contribute to: one for each situation."""
        return self.add(name, pyo.Expression(self.network.operation, initialize=0.0))

    def state(self, variable: Any, equation: Any, nominal: float | None = None, **hints: Any) -> None:
        """Declare that `equation` determines `variable`. See `Declaration` for the hints."""
        add_declarations(self, Declaration(variable, equation, nominal, **hints))

    def law(self, name: str, rule: Callable[[Situation], Any]) -> Any:
        """An operating constraint: one for each situation."""
        return self._fill(name, pyo.Constraint(self.network.operation), rule)

    def _fill(self, name: str, component: Any, rule: Callable[[Situation], Any]) -> Any:
        self.add_component(name, component)
        for situation in self.network.situations:
            component[situation.name] = rule(situation)
        return self._remember(component)

    def expression(self, name: str, expression: Any) -> Any:
        """An expression that is the same in every situation."""
        return self._remember(self.add(name, pyo.Expression(expr=expression)))

    def _remember(self, component: Any) -> Any:
        self._original += [(data, data.expr) for data in component.values()]
        return component

    def contribute(self, total: Any, rule: Callable[[Situation], Any]) -> None:
        """Add a term for each situation to a sum, which may itself be one for each situation."""
        for situation in self.network.situations:
            self.entries.append((total[situation.name if total.is_indexed() else None], rule(situation)))

    def pay_for_pumping(self, hydraulic_kw: Callable[[Situation], Any], efficiency: Any) -> None:
        network = self.network
        self.contribute(network.pumping, lambda s: network.pumping_price(s, efficiency) * hydraulic_kw(s))
        self.contribute(
            network.yearly_pumping_kwh, lambda s: network.hours_in(s) / efficiency * hydraulic_kw(s)
        )


def _is_missing(given: Any) -> bool:
    return given is None or given is pd.NA or (isinstance(given, float) and isnan(given))
