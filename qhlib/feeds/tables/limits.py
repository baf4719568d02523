"""Limits on input, set above real use, past which a file is refused at once."""

from qhlib.errors import InputError

LINE_BYTES = 1 << 16
COLUMNS = 4_000  # 1,000 levels
ROWS_A_DAY = 50_000_000  # of one contract
EXPANSION = 1_000  # of a compressed file, once it has given FREE_BYTES
FREE_BYTES = 1 << 30
BACKWARD_NS = 1_000_000_000  # a clock may step back this far, and is then held still
BACKWARD_WHOLE_SECONDS_NS = 5_000_000_000  # the same, for one that has no fractions


def check_rows(origin: str, rows: int) -> None:
    if rows > ROWS_A_DAY:
        raise InputError(
            f"{origin}: over {ROWS_A_DAY:,} rows of one contract in a day, the limit. Cut it to fewer hours."
        )
