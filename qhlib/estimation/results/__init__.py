"""What is read off a solution: numbers, frames, notes and the saved file."""
