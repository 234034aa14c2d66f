"""Keeps what is reported of a solution within the bounds that its data imply, and conserves its mass."""

from st_solvers.schemes.limiter.limiter import Limited, Limiter

__all__ = ["Limited", "Limiter"]
