"""A result as people and programs read it: a page, a table and JSON."""
