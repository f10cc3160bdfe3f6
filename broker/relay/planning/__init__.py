"""These modules store what the rules decide as targets and deliveries, in runs that resume after a crash."""
