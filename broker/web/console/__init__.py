"""The operator's console: pages rendered on the server, a file for each part."""
