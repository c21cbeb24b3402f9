"""Files that carry the checksum of all their own bytes, and of their place in the folder.

A file and its checksum thus appear in one write, and there is no list of checksums to lose.
"""

import hashlib

MARK = "sha256:"
BLANK = MARK + "0" * 64


def seal(place: str, data: bytes) -> bytes:
    """`data` with the checksum after its last `MARK`. That is taken with `BLANK` standing there."""
    head, _, rest = data.rpartition(MARK.encode())
    tail = rest[len(BLANK) - len(MARK) :]
    checksum = hashlib.sha256(place.encode())
    for part in head, BLANK.encode(), tail:
        checksum.update(part)
    return b"".join([head, MARK.encode(), checksum.hexdigest().encode(), tail])


def is_sealed(place: str, data: bytes) -> bool:
    return seal(place, data) == data
