import os
import signal

# The tests run in parallel processes, where threaded linear algebra only gets in its own way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# A shell starts background jobs with Ctrl-C ignored, which the tests of interruption would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption(
        "--all-asleep", action="store_true", help="put even two elements that are alike to sleep"
    )


def pytest_configure(config):
    if config.getoption("--all-asleep"):
        from pyomo_dhn.blocks import batching

        batching.LEAST_MEMBERS = 2
