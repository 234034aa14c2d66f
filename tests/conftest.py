import gc
import os
import sys

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")

# Tests start more ranks than there are cores, and an idle rank would spin.
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("slow") and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="slow: add --slow"))


def pytest_configure(config):
    """PETSc reads sys.argv when it starts, and pytest's flags are not its own.

    The process that only hands tests out to others must not start MPI: they would inherit its variables.
    """
    if not getattr(config.option, "numprocesses", None):
        sys.argv[1:], flags = [], sys.argv[1:]
        import firedrake  # noqa: F401

        sys.argv[1:] = flags
        # Compiling kernels makes many objects, and the collector would take a tenth of the time.
        gc.freeze()
        gc.set_threshold(100_000)
