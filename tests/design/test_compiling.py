"""Where compiled kernels are kept."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

import numba

from pyomo_dhn.design.algorithms import compiling

#: How long the first thread gives the second to get in its way.
PATIENCE_S = 0.3


def of_the_search():
    return 1


def of_the_bound():
    return 2


def test_two_threads_keep_their_kernels_in_the_users_cache(tmp_path, monkeypatch):
    """The first thread is made to finish while the second is under way, unless the second waits its turn."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(compiling, "user_cache_dir", lambda *_, **__: str(tmp_path))
    first_began = Event()
    second_began = Event()
    njit = numba.njit

    def slow_njit(function, **options):
        if function is of_the_search:
            first_began.set()
            second_began.wait(PATIENCE_S)
        else:
            second_began.set()
            first.result()
        return njit(function, **options)

    monkeypatch.setattr(numba, "njit", slow_njit)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(compiling.compiled, of_the_search)
        first_began.wait()
        second = pool.submit(compiling.compiled, of_the_bound)

    assert Path(first.result().stats.cache_path).parent == tmp_path
    assert Path(second.result().stats.cache_path).parent == tmp_path
    assert numba.config.CACHE_DIR == ""
