"""Order replay, queue changes, and the rules that make the six event types."""
