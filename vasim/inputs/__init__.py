"""Users' files in, clean tables out. Nothing else knows CSV, Excel or a vendor's layout."""
