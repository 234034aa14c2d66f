"""The user's times, which may start anywhere or be dates, and the time since the start, which a solve works in."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from st_solvers.runtime.exceptions import InputError

#: The length of each unit of time. A year has 365.25 days.
UNITS = {
    "s": timedelta(seconds=1),
    "min": timedelta(minutes=1),
    "h": timedelta(hours=1),
    "d": timedelta(days=1),
    "y": timedelta(days=365.25),
}

DATE_HINT = 'give the date of the start and the unit of t, as in time.start = 2024-03-01 and time.unit = "d"'


class Elapsed(float):
    """A time that counts from the start of the run. Its type tells it from a value of t."""


@dataclass(frozen=True)
class Clock:
    """What the start of a run is called.

    Attributes
    ----------
    start : float
        The value of t at the start. With a date it is 0.
    date : datetime.datetime or None
        The date of the start, if it has one.
    unit : str or None
        The unit of t, which a date needs.
    """

    start: float = 0.0
    date: datetime | None = None
    unit: str | None = None

    @classmethod
    def of(cls, data: dict[str, Any]) -> Clock:
        """Return the clock that `as_data` has described.

        Parameters
        ----------
        data : dict
            The description. An empty one is that of a run that starts at 0.
        """
        return cls(data.get("start", 0.0), data.get("date") and datetime.fromisoformat(data["date"]), data.get("unit"))

    def as_data(self) -> dict[str, Any]:
        """Return the clock as JSON data, without its defaults."""
        data = {"start": self.start, "date": self.date and self.date.isoformat(), "unit": self.unit}
        return {key: value for key, value in data.items() if value}

    def elapsed(self, time: float | Decimal | datetime) -> float:
        """Return the time since the start. Numbers are subtracted as they were typed, so that no digit is lost.

        Parameters
        ----------
        time : float, decimal.Decimal or datetime.datetime
            A value of t, or a date. If only one of it and the start has a time zone, both are in that zone.
        """
        if not isinstance(time, datetime):
            is_elapsed = isinstance(time, Elapsed) or not self.start
            return float(time if is_elapsed else Decimal(str(time)) - Decimal(str(self.start)))
        if not (self.date and self.unit):
            lack = "time.unit is missing" if self.date else "time.start is not"
            raise InputError(f"{date_in_words(time)} is a date, but {lack}: {DATE_HINT}")
        start = self.date.replace(tzinfo=self.date.tzinfo or time.tzinfo)
        return (time.replace(tzinfo=time.tzinfo or start.tzinfo) - start) / UNITS[self.unit]

    def time(self, elapsed: float) -> float:
        """Return t at a time since the start.

        Parameters
        ----------
        elapsed : float
            The time since the start.
        """
        return self.start + float(elapsed)

    def digits(self, elapsed: float) -> str:
        """Return t as text, with all the digits of a time since the start, however late that start is.

        Parameters
        ----------
        elapsed : float
            The time since the start.
        """
        text = str(float(elapsed))
        return f"{Decimal(str(self.start)) + Decimal(text):f}" if self.start else text

    def date_at(self, elapsed: float) -> datetime:
        """Return the date at a time since the start, to a microsecond or to 13 digits of that time.

        Parameters
        ----------
        elapsed : float
            The time since the start. The clock must have a date.
        """
        assert self.date and self.unit
        return self.date + timedelta(seconds=float(f"{elapsed * UNITS[self.unit].total_seconds():.13g}"))

    def dated(self, elapsed: float, key: str = "date") -> dict[str, str]:
        """Return a report's entry for the date at a time, or none if the clock has no date.

        Parameters
        ----------
        elapsed : float
            The time since the start.
        key : str
            The entry's key.
        """
        return {key: self.date_at(elapsed).isoformat()} if self.date else {}

    def words(self, elapsed: float, digits: int = 6) -> str:
        """Return a time for a message, such as "t = 1.5" or "t = 1.5 (2024-03-02 12:00)".

        Parameters
        ----------
        elapsed : float
            The time since the start.
        digits : int
            The number of its significant digits.
        """
        return f"t = {self.value(elapsed, digits)}"

    def value(self, elapsed: float, digits: int = 6) -> str:
        """Return what `words` does, without its "t =".

        Parameters
        ----------
        elapsed : float
            The time since the start.
        digits : int
            The number of its significant digits.
        """
        text = f"{elapsed:.{digits}g}"
        if self.start:
            text = f"{(Decimal(str(self.start)) + Decimal(text)).normalize():f}"
        with suppress(OverflowError):  # The calendar ends with the year 9999.
            text += f" ({date_in_words(self.date_at(elapsed))})" if self.date else ""
        return text

    def seen_from(self, other: Clock) -> tuple[float, float]:
        """Return a and b such that this clock has run for a + b τ when another has run for τ.

        Two clocks with dates agree on the date. Any others agree on t.

        Parameters
        ----------
        other : Clock
            The other clock.
        """
        if self.date and self.unit and other.date and other.unit:
            return self.elapsed(other.date), UNITS[other.unit] / UNITS[self.unit]
        return self.elapsed(other.start), 1.0


def date_in_words(date: datetime) -> str:
    """Return a date to the second, without its time zone, and without a time of day or seconds that are 0.

    Parameters
    ----------
    date : datetime.datetime
        The date.
    """
    rounded = (date + timedelta(seconds=0.5)).replace(microsecond=0, tzinfo=None)
    return rounded.isoformat(" ").removesuffix(":00").removesuffix(" 00:00")
