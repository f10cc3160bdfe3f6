"""These modules hold the queries behind the console, the API, the feeds and the metrics."""
