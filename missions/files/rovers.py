"""A mission file lists rovers among its vehicles. The program keeps them apart."""

from missions.common.documents import Document, Place


def set_rovers_apart(document: Document) -> None:
    """Move them to the key `rovers`. Errors still name each entry's place in the file."""
    entries = document.data.get("vehicles")
    if not isinstance(entries, list) or "rovers" in document.data:
        return
    lists: dict[str, list[object]] = {"vehicles": [], "rovers": []}
    written: dict[Place, Place] = {}
    for index, entry in enumerate(entries):
        rolls = isinstance(entry, dict) and str(entry.get("model")).lower() == "rover"
        key = "rovers" if rolls else "vehicles"
        written[key, len(lists[key])] = ("vehicles", index)
        lists[key].append(entry | {"model": "rover"} if rolls else entry)
    if lists["rovers"] and not lists["vehicles"]:
        raise document.refuse(("vehicles",), "a mission needs a vehicle that flies")
    document.data |= lists
    document.written_as = written
