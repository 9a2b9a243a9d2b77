"""Reports on the book itself: its claims and events, its exceptions, and what a token may see of it."""
