"""What a billing run would invoice, what each employer owes, and the postings for it."""
