"""The queries that answer a user's question, in a folder for each subject. Nothing here writes."""
