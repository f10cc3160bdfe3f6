"""The far end of the channels: simulators and the demo."""
