"""What only the `joint` method has: its regression, its windows, and its tests."""
