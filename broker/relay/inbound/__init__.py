"""These modules record what comes back: receipts, replies, device reports and acknowledgments."""
