"""Shows what a folder holds: in the terminal, as figures, and as a web page."""
