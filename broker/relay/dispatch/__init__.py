"""These modules take deliveries from the queue, hand them to adapters and record how each attempt ends."""
