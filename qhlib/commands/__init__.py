"""One module a command, each defining a click command of its own name."""
