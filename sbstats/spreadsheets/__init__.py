"""Reading and writing tables as people save them: CSV, TSV and xlsx."""
