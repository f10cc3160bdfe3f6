"""These modules declare the tables. A change here needs a migration in `migrations/versions`."""
