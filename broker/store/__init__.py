"""These modules hold the database: its tables, its migrations and every query."""
