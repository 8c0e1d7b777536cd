"""The set that indexes a network's operating quantities."""

from collections.abc import Sequence
from typing import Any

from pyomo.core.base.set import OrderedScalarSet

from .situation import Situation


class PeriodSet(OrderedScalarSet):
    """Its members are the user's own keys. A component on it also takes a key's text, as the results have it.

    Pyomo asks `get` for the member that an index stands for. A product of sets only asks ``in``, and would make a
    second variable for the text, so that stays strict.
    """

    def __init__(self, situations: Sequence[Situation]) -> None:
        self._by_label = {situation.label: situation.name for situation in situations}
        keys = list(self._by_label.values())
        lengths = {len(key) if isinstance(key, tuple) else 1 for key in keys}
        super().__init__(initialize=keys, dimen=lengths.pop() if len(lengths) == 1 else None)

    def get(self, value: Any, default: Any = None) -> Any:
        key = self._by_label.get(value, value) if isinstance(value, str) else value
        return super().get(key, default)

    def __contains__(self, value: Any) -> bool:
        is_only_a_label = isinstance(value, str) and self._by_label.get(value, value) != value
        return not is_only_a_label and super().__contains__(value)
