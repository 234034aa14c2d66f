"""The benchmark suite: st-solvers and the time loops that it is held against."""
