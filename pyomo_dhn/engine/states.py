"""Which variables are states, and which equations define them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from .errors import ModelError
from .program import Floats, Ints, Mask, Program
from .structure import matching

_ATTRIBUTE = "_declared_states"


class Declaration(NamedTuple):
    variables: Any
    equations: Any
    nominal: float | None = None
    max_step: float = np.inf  # the most that one Newton step may change it
    tear: bool = False  # whether holding it breaks the system into easy stages


def declare_states(block: Any, variables: Any, equations: Any) -> None:
    """Tell the ``"dhn"`` solver that `equations` determine `variables`, so that it eliminates them.

    Both may be a component, indexed or not, or a list of components. The declaration is kept on `block`,
    so it is cloned and deactivated with it.
    """
    add_declarations(block, Declaration(_flat(variables), _flat(equations)))


def add_declarations(block: Any, *declarations: Declaration) -> None:
    vars(block).setdefault(_ATTRIBUTE, []).extend(declarations)


def _flat(components: Any) -> list[Any]:
    if not hasattr(components, "is_indexed"):
        return [data for component in components for data in _flat(component)]
    return list(components.values()) if components.is_indexed() else [components]


def declared(model: Any) -> Iterator[tuple[Any, Any, Declaration]]:
    """Each state of the active blocks with its equation. Either is None where the counts differ."""
    for block in model.block_data_objects(active=True):
        for declaration in vars(block).get(_ATTRIBUTE, ()):
            for variable, equation in zip_longest(_flat(declaration.variables), _flat(declaration.equations)):
                yield variable, equation, declaration


@dataclass(frozen=True)
class Pairs:
    """States, each with the row that is held at its lower bound to determine it."""

    states: Ints
    equations: Ints
    max_step: Floats
    tear: Mask

    def __getitem__(self, keep: Any) -> "Pairs":
        return Pairs(self.states[keep], self.equations[keep], self.max_step[keep], self.tear[keep])

    def __len__(self) -> int:
        return len(self.states)


def pair_states(program: Program, declarations: Iterable[tuple[Any, Any, Declaration]]) -> Pairs:
    """Pair the declared states with active equations, the user's replacements included."""
    variables, constraints, hints = list(zip(*declarations, strict=True)) or [(), (), ()]
    states, equations = program.columns_of(variables), program.rows_of(constraints)
    for state, hint in zip(states, hints, strict=True):
        if hint.nominal and state >= 0 and program.nominal[state] == 1:
            program.nominal[state] = hint.nominal
    active = equations[equations >= 0]
    if len(unequal := active[program.row_lower[active] != program.row_upper[active]]):
        raise ModelError(f"a state equation must be an equality: {program.name_rows(unequal)}")
    if len(spare := equations[(states < 0) & (equations >= 0)]):
        raise ModelError(f"the system is not square: no state is declared for {program.name_rows(spare)}")
    for numbers, name in ((states[states >= 0], program.name_columns), (active, program.name_rows)):
        if len(twice := np.flatnonzero(np.bincount(numbers) > 1)):
            raise ModelError(f"declared twice: {name(twice)}")

    lifted = np.array(program.lifted, np.intp).reshape(-1, 2).T
    pairs = Pairs(
        np.r_[states, lifted[0]],
        np.r_[equations, lifted[1]],
        np.r_[[hint.max_step for hint in hints], np.full(lifted.shape[1], np.inf)],
        np.r_[np.array([hint.tear for hint in hints], bool), np.zeros(lifted.shape[1], bool)],
    )
    # Fixing a state and deactivating its equation is the usual way to prescribe it.
    pairs = pairs[pairs.states >= 0]
    return _adopt_replacements(program, pairs[(pairs.equations >= 0) | ~program.fixed[pairs.states]])


def _adopt_replacements(program: Program, pairs: Pairs) -> Pairs:
    """Give each state that lost its equation one of the equalities that the user added."""
    if (pairs.equations >= 0).all():
        return pairs
    equations = pairs.equations.copy()
    spare = (program.row_lower == program.row_upper) & program.touching(pairs.states)
    spare[program.first_bound_row :] = False
    spare[equations[equations >= 0]] = False

    def block(component: Any) -> int:
        return id(component.parent_block())

    # First an equation of the state's own block that contains it, then any that contains it, then
    # any other of its block: a law such as "no pressure drop" determines a flow without naming it.
    for own, direct in ((True, True), (False, True), (True, False)):
        orphans, rows = np.flatnonzero(equations < 0), np.flatnonzero(spare)
        homes = np.array([block(program.variables[k]) for k in pairs.states[orphans]])
        places = np.array([block(program.components[k]) for k in rows])
        if direct:
            fits = program.incidence[rows][:, pairs.states[orphans]].T.tocoo()
            if own:
                fits.data &= homes[fits.row] == places[fits.col]
                fits.eliminate_zeros()
            match = matching(fits.tocsr())
        else:
            free = {place: k for k, place in enumerate(places)}
            match = np.array([free.pop(home, -1) for home in homes], np.intp)
        equations[orphans[match >= 0]] = rows[match[match >= 0]]
        spare[rows[match[match >= 0]]] = False
    if len(orphans := pairs.states[equations < 0]):
        raise ModelError(
            f"the system is not square: no active equation determines {program.name_columns(orphans)}. "
            "Replace a deactivated equation by another equality, or fix its variable."
        )
    return replace(pairs, equations=equations)
