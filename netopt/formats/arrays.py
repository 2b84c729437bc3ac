"""Arrays of examples: numpy's .npz, and the IDX files that MNIST comes in. Nothing is unpickled."""

import math
import re
import struct
import zipfile
from pathlib import Path

import numpy as np

from netopt import limits
from netopt.errors import InputError
from netopt.formats.messages import over_limit, quoted, within_memory
from netopt.formats.text import read_bytes

_IDX_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}
_IDX_NAME = re.compile(r"(idx\d-ubyte|\.idx\d?)(\.gz)?$", re.IGNORECASE)
_HEADERS = {(1, 0): np.lib.format.read_array_header_1_0, (2, 0): np.lib.format.read_array_header_2_0}


def is_idx(path: Path) -> bool:
    return bool(_IDX_NAME.search(path.name))


def is_npz(path: Path) -> bool:
    return path.suffix.lower() == ".npz"


def labels_beside(images: Path) -> Path | None:
    """By MNIST's way of naming its files."""
    path = images.with_name(re.sub(r"images(.)idx\d", r"labels\1idx1", images.name))
    return path if path != images and path.is_file() else None


def read_idx(path: Path) -> np.ndarray:
    content = read_bytes(path)
    if len(content) < 4 or content[:2] != b"\0\0" or content[2] not in _IDX_TYPES or not 0 < content[3] <= 8:
        raise InputError(f"{path}: is not an IDX file: it does not begin as one")
    head, kind = 4 + 4 * content[3], np.dtype(_IDX_TYPES[content[2]])
    shape = struct.unpack(f">{content[3]}I", content[4:head].ljust(head - 4, b"\xff"))
    if max(math.prod(shape), *shape) > limits.VALUES and len(content) >= head:
        raise over_limit(path, limits.VALUES, "values")
    if len(content) != head + math.prod(shape) * kind.itemsize:
        raise InputError(f"{path}: is cut short or damaged: its size is not that of the array in its header")
    return np.frombuffer(content, kind, offset=head).reshape(shape)


def read_npz(path: Path) -> dict[str, np.ndarray]:
    arrays, count = {}, 0
    try:
        with within_memory(path), zipfile.ZipFile(path) as archive:
            for name in (name for name in archive.namelist() if name.endswith(".npy")):
                with archive.open(name) as file:
                    # The header is checked first, so that a small file cannot ask for any amount of memory.
                    shape, _, kind = _HEADERS[np.lib.format.read_magic(file)](file)
                    if kind.hasobject:
                        raise InputError(
                            f"{path}: {quoted(name[:-4])} holds Python objects; save it as numbers or text"
                        )
                    if (count := count + math.prod(shape) * -(-kind.itemsize // 8)) > limits.VALUES:
                        raise over_limit(path, limits.VALUES, "values")
                    file.seek(0)
                    arrays[name[:-4]] = np.lib.format.read_array(file, allow_pickle=False)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except Exception as error:
        raise InputError(f"{path}: is not a sound .npz file: {error}") from None
    return arrays
