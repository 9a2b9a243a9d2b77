"""Each rule's arithmetic, against worked sums and published answers."""
