"""These modules hold the relay's queries: alerts, targets, deliveries and the queue."""
