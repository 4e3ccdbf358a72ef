"""A retailer's files become clean tables: they are read, joined, placed and rid of the rows that cannot be used."""
