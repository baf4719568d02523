"""The one exception that means "the input is at fault"."""


class InputError(ValueError):
    """A mistake in what the user gave us. The message names the cause and the remedy; commands show no traceback."""
