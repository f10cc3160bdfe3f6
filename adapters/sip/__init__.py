"""Voice calls through a SIP trunk. Its protocol modules import without the `voice` extra."""
