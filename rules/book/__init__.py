"""What holds for each claim, policy and roster, out of all the events that speak of it."""
