"""Books, servers and checkers that the tests share."""
