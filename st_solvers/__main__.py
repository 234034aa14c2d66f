"""`python -m st_solvers` is `st-solvers`."""

import sys

from st_solvers.cli import main

sys.exit(main())
