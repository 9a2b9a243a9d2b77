"""Reports on experience modifiers: what each is, why, and what it could be."""
