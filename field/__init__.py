"""The far end of the channels: simulators and the demo."""

import broker  # noqa: F401 (it keeps the old names of moved modules importable)
