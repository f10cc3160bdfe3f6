"""These modules hold the queries on other agencies' feeds, and on the alerts that came from them."""
