"""These modules hold the queries on communities, devices and boundaries."""
