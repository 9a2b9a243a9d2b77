"""Reports as text for a person: the blocks that a layout is made of, and their lines at any width."""
