import sys

from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")

# PETSc reads sys.argv when it starts, and pytest's flags are not its own.
sys.argv[1:], flags = [], sys.argv[1:]
import firedrake  # noqa: E402, F401

sys.argv[1:] = flags
