"""One trading day in clock time, the same for every source."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from qhlib.notes import feeds as notes_on

EVENTS = ("C_b", "LO_b", "MO_b", "MO_a", "LO_a", "C_a")
"""The six event types. The side is the side of the book that is touched; type 5 - i mirrors type i."""

KINDS = ("C", "LO", "MO")
"""The event types with both sides pooled."""

MAX_LEVELS = 10
ROWS_AT_A_TIME = 2**16

SIMULATED = notes_on.simulated()
"""The note that marks a simulated Tape."""


def label_of(notes: Sequence[str]) -> str:
    """What to call results whose Tapes have these notes."""
    return "simulated market" if SIMULATED in notes else ""


@dataclass(frozen=True, eq=False, repr=False)
class Tape:
    """One trading day in clock time: the events at the best quotes, and the book around them.

    ``read``, ``from_frame`` and ``simulate`` make Tapes. Times are seconds after the open, and never decrease. Book
    row k holds from ``book_times[k]`` until the next row, and is the book after the last record of an exchange event.
    Events and book rows lie inside ``spans`` (ends included), each span starts with a book row, and every book row is
    two-sided and uncrossed.

    Parameters
    ----------
    date : datetime.date
        The trading day. One that crosses midnight has the date of its close.
    opens_at : int
        The open, in nanoseconds since 1970, UTC.
    duration : float
        Seconds from the open to the close.
    tick : float
        The tick size, in units of price.
    spans : ndarray, shape (k, 2)
        The start and end of each stretch of observed time.
    event_times : ndarray, shape (n,)
        When each event happened.
    event_types : ndarray of int8, shape (n,)
        Indices into ``qhlib.EVENTS``.
    event_sizes : ndarray, shape (n,)
        Volumes, in the unit of the book's sizes.
    book_times : ndarray, shape (m,)
        When each book row starts to hold.
    bid_prices, bid_sizes, ask_prices, ask_sizes : ndarray, shape (m, levels)
        The book, best level first. A level that is empty or unseen has size 0 and price NaN.
    audit : dict
        The number of rows of the source, by what became of them.
    notes : tuple of str
        What a reader of the results must know, such as events that were inferred and repairs that were made.

    Examples
    --------
    >>> time = pd.date_range("2025-03-10 09:00", periods=3, freq="s")
    >>> events = {"event": [None, "LO", "MO"], "side": [None, "bid", "ask"], "size": [None, 3, 4]}
    >>> book = {"bid_price": 100, "bid_size": [12, 15, 15], "ask_price": 101, "ask_size": [9, 9, 5]}
    >>> (tape,) = qhlib.from_frame(pd.DataFrame(events | book, time))
    >>> tape.event_times, tape.ask_sizes[:, 0], tape.observed
    (array([1., 2.]), array([9., 9., 5.]), 2.0)
    >>> tape.audit
    {'event at the best quotes': 2, 'book update with no event': 1}
    """

    date: dt.date
    opens_at: int
    duration: float
    tick: float
    spans: np.ndarray
    event_times: np.ndarray
    event_types: np.ndarray
    event_sizes: np.ndarray
    book_times: np.ndarray
    # Inside the library these four may be `Levels`: index them as x[rows, 0], x[rows, 1], or x[rows] with few rows.
    bid_prices: np.ndarray
    bid_sizes: np.ndarray
    ask_prices: np.ndarray
    ask_sizes: np.ndarray
    audit: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Tape({self.date}, {self.duration:g} s, {len(self.event_times):,} events, levels: {self.levels})"

    @property
    def observed(self) -> float:
        """Seconds with a valid two-sided book."""
        return float(np.sum(self.spans[:, 1] - self.spans[:, 0]))

    @property
    def levels(self) -> int:
        """The number of levels of the book, on each side."""
        return self.bid_prices.shape[1]


def slices(count: int, overlap: int = 0) -> Iterator[slice]:
    """So many rows, a few at a time: on a busy day, each array over all of them takes a tenth of a gigabyte.

    With an `overlap` of 1, each row meets the next in one slice.
    """
    return (slice(start, min(start + ROWS_AT_A_TIME + overlap, count)) for start in range(0, count, ROWS_AT_A_TIME))


def row_slices(tape: Tape) -> Iterator[slice]:
    """The book's rows, a few at a time."""
    return slices(len(tape.book_times))


def kept_slices(kept: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """The same for a mask of rows, each slice with the places that its kept rows take among all that are kept."""
    places = slice(0, 0)
    for rows in slices(len(kept)):
        places = slice(places.stop, places.stop + int(np.count_nonzero(kept[rows])))
        yield rows, places
