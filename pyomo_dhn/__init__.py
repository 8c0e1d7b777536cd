"""District heating network design on nonlinear physics, as a Pyomo plugin.

Importing the package registers the solvers ``"dhn"`` and ``"dhn_full_space"``. The names in ``__all__``
are the public interface.
"""

import sys
from pathlib import Path

from ._version import __version__

# The command imports what it needs, when it needs it. Pyomo and pandas alone take over a second.
_IS_COMMAND = Path(sys.argv[0] if sys.argv else "").stem == "pyomo-dhn" or sys.orig_argv[1:3] == [
    "-m",
    "pyomo_dhn",
]
if not _IS_COMMAND:
    from .blocks import (
        Arc,
        Consumer,
        HeatExchanger,
        Network,
        Node,
        Producer,
        Pump,
        Storage,
        build_model,
        fix_pipes,
        results,
    )
    from .blocks.appearance import Appearance
    from .blocks.declarations import Limit, Role
    from .blocks.element import ElementData
    from .blocks.integer_form import integer_sizes
    from .case import (
        Case,
        InputError,
        Pipe,
        Results,
        Settings,
        read_case,
        read_results,
        synthetic_case,
        with_periods,
    )
    from .design.relaxation.schedule import Schedule
    from .design.simulate import simulate, taylor_test
    from .engine.errors import ModelError
    from .engine.states import declare_states
    from .importers.catalogues import read_pipes
    from .importers.dhnx import import_dhnx
    from .importers.gis import import_gis
    from .importers.topotherm import import_topotherm
    from .importers.year import with_year
    from .report.layers import write_layers
    from .report.page import write_report
    from .report.pandapipes import to_pandapipes
    from .report.plots import plot_map, plot_profile
    from .solvers.compare import compare
    from .solvers.reduced_problem import ReducedProblem
    from .solvers.sensitivities import sensitivities
    from .studies.failures import check_outages
    from .studies.risking import risk
    from .studies.sweeping import sweep

__all__ = [
    "Appearance",
    "Arc",
    "Case",
    "Consumer",
    "ElementData",
    "HeatExchanger",
    "InputError",
    "Limit",
    "ModelError",
    "Network",
    "Node",
    "Pipe",
    "Producer",
    "Pump",
    "ReducedProblem",
    "Results",
    "Role",
    "Schedule",
    "Settings",
    "Storage",
    "__version__",
    "build_model",
    "check_outages",
    "compare",
    "declare_states",
    "fix_pipes",
    "import_dhnx",
    "import_gis",
    "import_topotherm",
    "integer_sizes",
    "plot_map",
    "plot_profile",
    "read_case",
    "read_pipes",
    "read_results",
    "results",
    "risk",
    "sensitivities",
    "simulate",
    "sweep",
    "synthetic_case",
    "taylor_test",
    "to_pandapipes",
    "with_periods",
    "with_year",
    "write_layers",
    "write_report",
]
