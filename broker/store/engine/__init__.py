"""These modules connect to SQLite or PostgreSQL, run transactions and migrations, and coordinate nodes."""
