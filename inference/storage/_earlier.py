"""The records that earlier releases wrote in `result.json`, brought up to today's layout.

Every release must load what the earlier ones stored. So when a key is added to the record, either its field of the
result has a default, or `upgraded` supplies the key. The rest of `storage` reads only today's layout.
"""

import copy
from typing import Any


def upgraded(record: dict[str, Any]) -> dict[str, Any]:
    """A copy of a stored record, with the keys that an earlier release did not write."""
    record = copy.deepcopy(record)
    details = record["details"]
    record.setdefault("derived", {})
    details.setdefault("scatter", {})
    details.setdefault("graph", None)

    # jaxsfs 0.1 kept no list of a class's parameters, and knew them by the last dot in their names.
    for class_name, selected in record["selected"].items():
        if "names" not in selected:
            selected["names"] = [name for name in record["parameters"] if name.rpartition(".")[0] == class_name]

    # Before there were joint spectra, a spectrum had one label.
    for spectra in (details, *details["selected"].values()):
        data = spectra["data"]
        if data is not None and "labels" not in data:
            data["labels"] = [data["label"]]
    return record
