"""One trading day in clock time, the same for every source."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

EVENTS = ("C_b", "LO_b", "MO_b", "MO_a", "LO_a", "C_a")
"""The six event types. The side is the side of the book that is touched; type 5 - i mirrors type i."""

KINDS = ("C", "LO", "MO")
"""The event types with both sides pooled."""

MAX_LEVELS = 10
ROWS_AT_A_TIME = 2**16

SIMULATED = "This market is simulated: it tests the method, and says nothing of real order books."
"""The note that marks a simulated Tape."""


def label_of(notes: Sequence[str]) -> str:
    """What to call results whose Tapes have these notes."""
    return "simulated market" if SIMULATED in notes else ""


@dataclass(frozen=True, eq=False, repr=False)
class Tape:
    """Events at the best quotes and the book around them. Times are seconds after the open, and never decrease.

    Book row k holds from `book_times[k]` until the next row. It is the book after the last record of an exchange
    event. Events and book rows lie inside `spans` (ends included), each span starts with a book row, and every book
    row is two-sided and uncrossed. A level that is empty or unseen has size 0 and price NaN. Inside the
    library the four arrays of the book may be `Levels`, so index them only as x[rows, 0], or as x[rows] with few rows.
    """

    date: dt.date
    opens_at: int  # the open, in nanoseconds since the epoch
    duration: float  # seconds from the open to the close
    tick: float  # in units of price
    spans: np.ndarray  # (k, 2) float64: start and end of each stretch of observed time
    event_times: np.ndarray  # (n,) float64
    event_types: np.ndarray  # (n,) int8, indices into EVENTS
    event_sizes: np.ndarray  # (n,) float64
    book_times: np.ndarray  # (m,) float64
    bid_prices: np.ndarray  # (m, levels) float64, best first, in any memory order
    bid_sizes: np.ndarray
    ask_prices: np.ndarray
    ask_sizes: np.ndarray
    audit: dict[str, int] = field(default_factory=dict)  # rows of the source by what became of them
    notes: tuple[str, ...] = ()  # what a reader of the results must know: inferred events, repairs

    def __repr__(self) -> str:
        return f"Tape({self.date}, {self.duration:g} s, {len(self.event_times):,} events, levels: {self.levels})"

    @property
    def observed(self) -> float:
        """Seconds with a valid two-sided book."""
        return float(np.sum(self.spans[:, 1] - self.spans[:, 0]))

    @property
    def levels(self) -> int:
        """Of the book, on each side."""
        return self.bid_prices.shape[1]


def row_slices(tape: Tape) -> Iterator[slice]:
    """The book's rows, a few at a time: on a busy day, each array over all of them takes a tenth of a gigabyte."""
    return (slice(start, start + ROWS_AT_A_TIME) for start in range(0, len(tape.book_times), ROWS_AT_A_TIME))
