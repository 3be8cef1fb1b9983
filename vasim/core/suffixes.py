"""The kinds of file that results are written to. The command line checks them before it loads any library."""

OF_TABLES = (".csv", ".parquet", ".xlsx")
OF_PICTURES = (".png", ".svg", ".pdf")
