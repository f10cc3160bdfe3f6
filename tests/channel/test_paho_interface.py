"""paho's private names change between its releases, so the product uses none of them."""

import ast
import re

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion

from tests.support import ROOT

OBJECTS = (Client(CallbackAPIVersion.VERSION2), MQTTMessage(), MQTTMessageInfo(1))
PRIVATE = {name for each in OBJECTS for name in dir(each) if re.match("_[a-z]", name)}


def private_uses(source):
    """Finds private imports from paho, and paho's private names anywhere but on a class of our own."""
    tree, imported, found = ast.parse(source), {"paho"}, set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("paho"):
            imported |= {alias.asname or alias.name for alias in node.names}
            names = [*node.module.split("."), *(alias.name for alias in node.names)]
            found |= {name for name in names if name.startswith("_")}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
            found |= {node.attr} & PRIVATE
        elif isinstance(node, ast.Constant):  # as given to getattr
            found |= {node.value} & PRIVATE
        elif isinstance(node, ast.ClassDef) and imported & {ast.unparse(b).split(".")[0] for b in node.bases}:
            found |= set(re.findall(r"\w+", ast.unparse(node))) & PRIVATE
    return found


def test_no_module_that_uses_paho_touches_a_private_name():
    files = [file for package in ("broker", "adapters", "field") for file in (ROOT / package).rglob("*.py")]
    sources = {file: text for file in files if "paho" in (text := file.read_text("utf-8"))}
    assert sources
    assert {file: found for file, text in sources.items() if (found := private_uses(text))} == {}


def test_each_way_of_using_a_private_name_is_found():
    start = "from paho.mqtt.client import Client\n"
    assert private_uses(start + "class Mine(Client):\n def _sock_recv(self): ...") == {"_sock_recv"}
    assert private_uses(start + "self.client._sock.close()") == {"_sock"}
    assert private_uses(start + "getattr(client, '_out_messages')") == {"_out_messages"}
    assert private_uses("from paho.mqtt import _packet") == {"_packet"}
