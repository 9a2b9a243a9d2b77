"""Puts the API and the console together, and serves them."""
