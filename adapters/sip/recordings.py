"""Finds the recording that an alert carries or names. Nothing is ever fetched."""

import base64
import binascii
from pathlib import Path
from urllib.parse import unquote

from adapters.sip.sound import Wav
from broker.cap.model import Info, Resource

_SHORTEST_SECONDS = 1.0
_LARGEST_FILE = 100_000_000


def find_recording(info: Info, folder: Path | None, longest: float) -> tuple[Wav | None, list[str]]:
    """The first that can be played in `longest` seconds, or else what is wrong with each."""
    faults = []
    for resource in info.resources:
        try:
            if resource.mime_type.lower().startswith("audio/") and (file := _bytes(resource, folder)):
                wav = Wav.read(file)
                if _SHORTEST_SECONDS <= wav.seconds <= longest:
                    return wav, []
                raise ValueError(
                    f"it lasts {wav.seconds:.1f}s, and the call has room for 1 to {longest:.0f}s"
                )
        except ValueError as error:
            faults.append(f'"{resource.description[:80]}": {error}')
    return None, faults


def _bytes(resource: Resource, folder: Path | None) -> bytes | None:
    if resource.deref_uri:
        try:
            return base64.b64decode("".join(resource.deref_uri.split()), validate=True)
        except (binascii.Error, ValueError):
            raise ValueError("its derefUri is not base64") from None
    if folder is None or not resource.uri or ":" in resource.uri:
        return None
    name = Path(unquote(resource.uri))
    if name.is_absolute() or ".." in name.parts:
        raise ValueError("its uri leads out of the recordings folder")
    try:
        if (folder / name).stat().st_size > _LARGEST_FILE:
            raise ValueError("its file is larger than 100 MB")
        if file := (folder / name).read_bytes():
            return file
    except OSError as error:
        raise ValueError(f"{resource.uri[:80]} in the recordings folder: {error.strerror}") from None
    raise ValueError("its file is empty")
