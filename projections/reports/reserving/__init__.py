"""Triangles, reserves and studies of the book's own claims."""
