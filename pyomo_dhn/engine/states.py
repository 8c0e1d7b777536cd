"""Which variables are states, and which equations define them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .errors import ModelError
from .numbering import Numbering
from .partial import Partial
from .program import Floats, Ints, Mask, Program
from .spread import of_members
from .structure import matching
from .tiles import representatives, stood_for

#: Any Pyomo block may declare states, so they are kept in an attribute that is added on first use.
_ATTRIBUTE = "_declared_states"


class Declaration(NamedTuple):
    """That `equations` determine `variables`, with hints for Newton's method."""

    variables: Any
    equations: Any
    nominal: float | None = None
    max_step: float = np.inf  # the most that one Newton step may change it
    tear: bool = False  # whether holding it breaks the system into easy stages


class DeclaredState(NamedTuple):
    """One variable of a declaration with its equation. Either is None where their counts differ."""

    variable: Any
    equation: Any
    declaration: Declaration
    block: Any  # that has declared it, which may be a prototype


def declare_states(block: Any, variables: Any, equations: Any) -> None:
    """Tell the ``"dhn"`` solver that `equations` determine `variables`, so that it eliminates them.

    Both may be a component, indexed or not, or a list of components. The declaration is kept on `block`,
    so it is cloned and deactivated with it.
    """
    add_declarations(block, Declaration(_flat(variables), _flat(equations)))


def add_declarations(block: Any, *declarations: Declaration) -> None:
    if not hasattr(block, _ATTRIBUTE):
        setattr(block, _ATTRIBUTE, [])
    getattr(block, _ATTRIBUTE).extend(declarations)


def _flat(components: Any) -> list[Any]:
    """The single variables or constraints in a component, or in a list of components."""
    if not hasattr(components, "is_indexed"):
        return [data for component in components for data in _flat(component)]
    return list(components.values()) if components.is_indexed() else [components]


def declared(model: Any) -> Iterator[DeclaredState]:
    """Each state of the active blocks with its equation."""
    for block in representatives(model):
        for declaration in getattr(block, _ATTRIBUTE, ()):
            variables = _flat(declaration.variables)
            equations = _flat(declaration.equations)
            for variable, equation in zip_longest(variables, equations):
                yield DeclaredState(variable, equation, declaration, block)


@dataclass(frozen=True)
class Pairs:
    """States, each with the row that is held at its lower bound to determine it."""

    states: Ints
    equations: Ints
    max_step: Floats
    tear: Mask

    def __getitem__(self, keep: Any) -> "Pairs":
        return Pairs(
            states=self.states[keep],
            equations=self.equations[keep],
            max_step=self.max_step[keep],
            tear=self.tear[keep],
        )

    def __len__(self) -> int:
        return len(self.states)

    def find(self, columns: Ints) -> tuple[Mask, Ints]:
        """Which of these columns are states, and where those stand among the pairs."""
        last_column = max(self.states.max(initial=0), columns.max(initial=0))
        position = np.zeros(last_column + 1, np.intp)
        position[self.states] = np.arange(len(self.states))
        is_state = np.isin(columns, self.states)
        return is_state, position[columns[is_state]]

    def with_more(self, states: Ints, equations: Ints) -> "Pairs":
        """With further pairs at the end, which have no limit on their steps and are not torn."""
        return Pairs(
            states=np.r_[self.states, states],
            equations=np.r_[self.equations, equations],
            max_step=np.r_[self.max_step, np.full(len(states), np.inf)],
            tear=np.r_[self.tear, np.zeros(len(states), bool)],
        )


def with_nominals(program: Program, declarations: list[DeclaredState]) -> Program:
    """With the nominal sizes that the declarations give, where the user has not scaled a state."""
    hinted = [state for state in declarations if state.declaration.nominal]
    states = program.variables.gather((state.block, state.variable) for state in hinted)
    sizes = _hints(hinted, "nominal")[states.present]
    unscaled = program.nominal[states.numbers] == 1
    return program.changed(nominal=(states.numbers[unscaled], sizes[unscaled]))


def pair_states(program: Program, declarations: Iterable[DeclaredState]) -> Pairs:
    """Pair the declared states with active equations, the user's replacements included. Long sums come last."""
    listed = list(declarations)
    states = program.variables.gather((state.block, state.variable) for state in listed)
    equations = program.constraints.gather((state.block, state.equation) for state in listed)
    _check_declarations(program, states, equations)

    # Fixing a state and deactivating its equation is the usual way to prescribe it.
    prescribed = states.read(program.fixed, otherwise=False) & ~equations.present
    keep = states.present & ~prescribed
    max_step = _hints(listed, "max_step")
    tear = _hints(listed, "tear") > 0
    columns = states[keep].numbers
    pairs = Pairs(
        states=columns,
        equations=_with_replacements(program, columns, equations[keep]),
        max_step=max_step[keep],
        tear=tear[keep],
    )
    return pairs.with_more(program.sum_columns, program.sum_rows)


def _hints(states: list[DeclaredState], name: str) -> Floats:
    """One of the declarations' hints for each state. A prototype's counts once for each member that is asleep."""
    parts: list[Any] = [[]]
    for state in states:
        hint = getattr(state.declaration, name)
        tile = stood_for(state.block)
        if tile is None:
            parts[-1].append(hint)
        else:
            parts += [np.broadcast_to(of_members(hint, tile.asleep), tile.asleep.sum()), []]
    return np.concatenate([np.asarray(part, float) for part in parts])


def _check_declarations(program: Program, states: Partial, equations: Partial) -> None:
    rows = equations.numbers
    inequalities = rows[program.row_lower[rows] != program.row_upper[rows]]
    if len(inequalities):
        raise ModelError(f"a state equation must be an equality: {program.name_rows(inequalities)}")
    stateless = equations[~states.present].numbers
    if len(stateless):
        raise ModelError(f"the system is not square: no state is declared for {program.name_rows(stateless)}")
    for numbers, name in ((states.numbers, program.name_columns), (rows, program.name_rows)):
        repeated = np.flatnonzero(np.bincount(numbers) > 1)
        if len(repeated):
            raise ModelError(f"declared twice: {name(repeated)}")


def _with_replacements(program: Program, states: Ints, own: Partial) -> Ints:
    """Each state's equation: its own, or if it has lost that, one of the equalities that the user added."""
    equations = np.zeros(len(states), np.intp)
    equations[own.present] = own.numbers
    lacking = ~own.present
    if not lacking.any():
        return equations

    is_equality = program.row_lower == program.row_upper
    spare = is_equality & program.touching(np.r_[states, program.sum_columns])
    spare[program.first_bound_row :] = False
    spare[own.numbers] = False
    spare[program.sum_rows] = False

    for match in (_match_containing_in_block, _match_containing, _match_in_block):
        orphans = np.flatnonzero(lacking)
        found = match(program, states[orphans], np.flatnonzero(spare))
        served = orphans[found.present]
        equations[served] = found.numbers
        lacking[served] = False
        spare[found.numbers] = False
    if lacking.any():
        raise ModelError(
            f"the system is not square: no active equation determines {program.name_columns(states[lacking])}. "
            "Replace a deactivated equation by another equality, or fix its variable."
        )
    return equations


def _match_containing_in_block(program: Program, states: Ints, rows: Ints) -> Partial:
    """For as many states as can be, one of these rows that contains the state and is in its block."""
    state_blocks = _block_ids(program.variables, states)
    row_blocks = _block_ids(program.constraints, rows)
    fits = program.incidence[rows][:, states].T.tocoo()
    fits.data &= state_blocks[fits.row] == row_blocks[fits.col]
    fits.eliminate_zeros()
    return _matched_rows(fits, rows)


def _match_containing(program: Program, states: Ints, rows: Ints) -> Partial:
    """The same, from any block."""
    fits = program.incidence[rows][:, states].T.tocoo()
    return _matched_rows(fits, rows)


def _match_in_block(program: Program, states: Ints, rows: Ints) -> Partial:
    """The last row of each state's block. A law such as "no pressure drop" determines a flow without naming it."""
    last_row = dict(zip(_block_ids(program.constraints, rows), rows, strict=True))
    return Partial.of(last_row.pop(block, None) for block in _block_ids(program.variables, states))


def _matched_rows(fits: sp.coo_matrix, rows: Ints) -> Partial:
    """A maximum matching, where `fits` says which of `rows` may serve each state."""
    match = matching(fits.tocsr())
    matched = match >= 0
    return Partial(present=matched, numbers=rows[match[matched]])


def _block_ids(components: Numbering, numbers: Ints) -> Ints:
    return np.array([id(components[k].parent_block()) for k in numbers])
