"""What the tests of output folders share."""

from support import ROOT

#: What version 0.1.0 wrote in `solve` on two ranks, a failed solve, `plot`, `check`, `converge`, `scale` and `tune`.
RELEASED = ROOT / "tests" / "stored" / "folder-0.1.0"


def contents(folder):
    """Return the bytes of each file in a folder and below it, and None for each folder, by relative path."""
    return {str(path.relative_to(folder)): path.read_bytes() if path.is_file() else None for path in folder.rglob("*")}
