"""Looking after a hub: backups, restoring, moving, retention and a check of its health."""
