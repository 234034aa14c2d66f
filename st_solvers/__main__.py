"""`python -m st_solvers` is `st-solvers`."""

import sys

from .cli import main

sys.exit(main())
