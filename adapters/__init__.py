"""One module or folder for each protocol that carries alerts."""

import broker  # noqa: F401 (it keeps the old names of moved modules importable)
