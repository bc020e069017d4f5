"""SNDlib networks, in the native format and in XML. Their demands are not read."""

import re
from xml.etree import ElementTree

from cvxcache.core.errors import InputError
from cvxcache.io.graphs.parsed import Parsed, number, parsing, refuse_entities
from cvxcache.io.text import Remark, naming

_NODE = re.compile(r"([^\s(]++)(?: *+\( *+(\S++) ++([^\s)]++) *+\))?")
_LINK = re.compile(r"\S++ *+\( *+(\S++) ++([^\s)]++) *+\) *+(\S++) ++\S++ ++(\S++) ++([^\s(]++).*")
_AMOUNTS = {
    "capacity": "{*}preInstalledModule/{*}capacity",
    "routing_cost": "{*}routingCost",
    "setup_cost": "{*}setupCost",
}


def sndlib_native(text: str, remark: Remark) -> Parsed:
    """Read the sections NODES and LINKS."""
    parsed, section, closed, places = Parsed({}, []), "", set(), {}
    for at, whole in enumerate(text.split("\n"), 1):
        line = " ".join(whole.partition("#")[0].split())
        if re.fullmatch(r"[A-Z_]++ ?\(", line) and section not in ("NODES", "LINKS"):
            section = line.rstrip(" (")
        elif line == ")":
            closed.add(section)
            section = ""
        elif line and section in ("NODES", "LINKS"):
            with naming(f"line {at}"):
                if section == "NODES" and (node := _NODE.fullmatch(line)):
                    parsed.add_node(node[1], {})
                    if node[2]:
                        places[node[1]] = number(node[2]), number(node[3])
                elif section == "LINKS" and (link := _LINK.fullmatch(line)):
                    amounts = dict(zip(_AMOUNTS, map(number, link.groups()[2:]), strict=True))
                    parsed.links.append((link[1], link[2], amounts))
                else:
                    raise InputError(f"{line[:60]!r} is not a line of SNDlib's {section}")
    if missing := [name for name in ("NODES", "LINKS") if name not in closed]:
        raise InputError(f"is SNDlib with no whole {missing[0]} section; copy the network again")
    # The format calls any coordinates longitude and latitude, even those of a drawing.
    degrees = all(abs(x) <= 180 and abs(y) <= 90 for x, y in places.values())
    return _placed(parsed, places, degrees)


def sndlib_xml(text: str, remark: Remark) -> Parsed:
    """Read the element networkStructure."""
    refuse_entities(text)
    with parsing("XML"):
        root = ElementTree.fromstring(text.lstrip())
    parsed, places = Parsed({}, []), {}
    for node in root.iterfind(".//{*}nodes/{*}node"):
        parsed.add_node(name := node.get("id", ""), {})
        x, y = (node.findtext(f"{{*}}coordinates/{{*}}{axis}") for axis in "xy")
        if x and y:
            with naming(f"node {name[:60]!r}"):
                places[name] = number(x), number(y)
    for link in root.iterfind(".//{*}links/{*}link"):
        one, other = (link.findtext(f"{{*}}{end}", "").strip() for end in ("source", "target"))
        with naming(f"link {link.get('id', '')[:60]!r}"):
            found = {key: link.findtext(path) for key, path in _AMOUNTS.items()}
            parsed.links.append((one, other, {key: number(x) for key, x in found.items() if x}))
    return _placed(parsed, places, root.find(".//{*}nodes[@coordinatesType='pixel']") is None)


def _placed(parsed: Parsed, places: dict[str, tuple[float, float]], degrees: bool) -> Parsed:
    for name, place in places.items():
        axes = ("longitude", "latitude") if degrees else ("x", "y")
        parsed.nodes[name].update(zip(axes, place, strict=True))
    return parsed
