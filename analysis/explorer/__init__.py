"""A page in the browser on which to redraw the calendar."""
