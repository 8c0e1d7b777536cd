"""Using the package leaves nothing in its own folder, where an uninstall would not remove it."""

from pathlib import Path

import pyomo_dhn as dhn
from pyomo_dhn.design.search import kernels


def test_compiled_kernels_are_kept_outside_the_package():
    compiled = [thing for thing in vars(kernels).values() if hasattr(thing, "py_func")]
    assert compiled
    for kernel in compiled:
        assert not Path(kernel.stats.cache_path).is_relative_to(Path(dhn.__file__).parent)
