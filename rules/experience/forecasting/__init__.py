"""What a projected EM is likely to come to, drawn from what the book's own claims and payroll have done."""
