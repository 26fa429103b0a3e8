"""The best calendar for a budget of weeks out of school."""
