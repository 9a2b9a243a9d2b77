"""What an employer owes under a deductible, and how its payments settle its invoices."""
