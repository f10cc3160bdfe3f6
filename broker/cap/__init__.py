"""Read, check, repair and write the Common Alerting Protocol."""
