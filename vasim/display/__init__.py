"""Pictures, pages and spreadsheets."""
