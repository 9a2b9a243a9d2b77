"""Results as JSON, CSV, workbooks, pandas frames and PDFs."""
