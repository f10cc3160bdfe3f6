"""The `tocsin` command, one file a command group. Heavy imports wait until a command runs."""
