"""The server: what the API and the console share."""
