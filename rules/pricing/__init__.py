"""Premium, retrospective rating, and who is eligible for each program."""
