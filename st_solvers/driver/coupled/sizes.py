"""How long a stretch of time Newton's method takes at once."""

from __future__ import annotations

from fractions import Fraction

#: The first slab has at most so many layers.
FIRST = 8
#: A longer slab takes more iterations. So it grows only to so many layers for each time group, if it is swept and if it
#: is solved all at once; or until it has so many values, which hide Python's share of the time.
SWEPT = 2
AT_ONCE = 16
SMALL_SLAB = 20_000
LONGEST = 128

#: A slab is easy up to so many iterations, and hard from so many. It fails beyond so many, or so many for one step.
EASY = 6
HARD = 13
MOST_ITERATIONS = 25
MOST_IN_A_STEP = 50

#: A layer is cut into steps no shorter than this share of it, and into no more than so many.
SHORTEST = Fraction(1, 2**30)
MOST_STEPS = 5000
#: After failures, a slab waits for at most so many easy ones before it grows.
PATIENCE = 16


class SlabSizes:
    """The length of the next slab, in layers. It is halved after a failure, and doubles again after easy slabs.

    Parameters
    ----------
    most : int
        The most layers that a slab may have.
    is_given : bool
        Whether the user has asked for that many, so that only a failure makes a slab shorter.
    values : int
        The number of the mesh's vertices, times that of the species.
    groups : int
        The number of time groups.
    """

    def __init__(self, most: int, *, is_given: bool, values: int, groups: int) -> None:
        self._is_given = is_given
        self._most = most
        self._enough = min(SMALL_SLAB // values, LONGEST)
        self._groups = groups
        self._size = Fraction(most if is_given else min(FIRST * groups, self._longest(SWEPT)))
        self._waiting = 0
        self._patience = 0

    @property
    def most_iterations(self) -> int:
        """The most steps of Newton's method on the next slab."""
        return MOST_ITERATIONS if self._size > 1 else MOST_IN_A_STEP

    def next(self, position: Fraction, layers: int) -> Fraction:
        """Return the length of the next slab: a whole number of layers, or a power of ½ that ends within the layer.

        Parameters
        ----------
        position : fractions.Fraction
            The layers that are done.
        layers : int
            The layers of the whole run.
        """
        if position.denominator > 1:
            return min(self._size, Fraction(1, position.denominator))
        return min(self._size, layers - position)

    def succeed(self, size: Fraction, iterations: int, *, is_at_once: bool) -> None:
        """Take note of a slab that has converged.

        Parameters
        ----------
        size : fractions.Fraction
            Its length.
        iterations : int
            The most steps of Newton's method that any of its blocks took.
        is_at_once : bool
            Whether the linear solver takes all layers at once.
        """
        self._waiting -= 1
        is_short = size < 1 or self._is_given
        if iterations >= HARD and not is_short and size > 1:
            self._size = Fraction(size // 2)
        elif (
            size == self._size
            and self._waiting < 0
            and iterations <= (2 * HARD if size < 1 else HARD if is_short else EASY)
        ):
            self._size = min(
                max(2 * size, Fraction(FIRST * is_at_once * (size > 1))),
                Fraction(self._longest(AT_ONCE if is_at_once else SWEPT)),
            )
            self._patience //= 1 + (self._waiting < -1)

    def fail(self, size: Fraction) -> bool:
        """Take note of a slab that has failed, and return whether a shorter one is left to try.

        Parameters
        ----------
        size : fractions.Fraction
            Its length.
        """
        self._size = Fraction(size // 2) if size > 1 else size / 2
        self._waiting = self._patience
        self._patience = min(2 * self._patience + 1, PATIENCE)
        return self._size >= SHORTEST

    def state(self) -> list[float]:
        """Return what a checkpoint keeps."""
        return [float(self._size), self._waiting, self._patience]

    def restore(self, state: list[float]) -> None:
        """Go on as a checkpoint says.

        Parameters
        ----------
        state : list of float
            What `state` has returned.
        """
        self._size = min(Fraction(state[0]), Fraction(self._most))
        self._waiting, self._patience = map(int, state[1:])

    def _longest(self, for_each_group: int) -> int:
        return self._most if self._is_given else min(self._most, max(for_each_group * self._groups, self._enough))
