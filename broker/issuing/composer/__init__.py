"""These modules turn the console's form into an alert."""
