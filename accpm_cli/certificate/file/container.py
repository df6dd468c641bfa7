"""The HDF5 layer: named arrays in and out of a file image, with no knowledge of what they mean.

A certificate may come from anyone, so every header is examined before any data is read.
"""

from __future__ import annotations

import io
import math
import os
import zlib
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import h5py
import numpy as np
from h5py import h5, h5d, h5l, h5p, h5s, h5t, h5z
from numpy.typing import NDArray

SIGNATURE = b"\x89HDF\r\n\x1a\n"
FORMAT = "lyap-certificate"
FEATURES = {
    "exact-constants": 2,
    "equations": 2,
    "smooth": 2,
    "angles": 2,
    "chart": 2,
    "guards": 2,
    "steady-input": 2,
    "robust": 2,
    "wide-core": 3,
    "slices": 3,
    "flow": 3,
    "require": 3,
    "memory": 3,
    "constants": 3,
    "rounding": 3,
    "failing-start": 3,
    "parts": 3,
    "margin": 3,
    "free": 3,
    "sinc": 3,
    "jumps": 3,
    "goal": 3,
    "target": 3,
    "own-v": 3,
    "storey": 3,
}
"""What a file may list in `/requires`, and the version that brought each. A reader must know each
one that is listed. A file has the least version that has all its features, and with none 1."""
FORMAT_VERSION = max(FEATURES.values())

MAX_BYTES = 2**30
"""The most that a file, or the data read from it, may take: three times the largest proof."""
MAX_LINKS = 200_000
"""The most groups and datasets: a mode takes seven, and a layer about six."""

_MAX_PATH = 200
"""Bytes in a path inside the file, which also bounds the depth of the library's recursion."""
_MAX_INFLATION, _FREE_BYTES = 200, 2**26
"""Data may be this many times the file's size, plus this much. Only the trees are compressed."""
_COMPACT_BYTES = 2**14
"""Arrays up to this size live in their header, whose checksum then covers them too."""
_CHUNK_BYTES = 2**20
_FILTERS = (h5z.FILTER_SHUFFLE, h5z.FILTER_DEFLATE, h5z.FILTER_FLETCHER32)
_HEAP = b"GCOL\x01"
_HEAD_BYTES = 2**16

Array: TypeAlias = NDArray[Any]


class Refused(Exception):
    """Why a file is not read, as the rest of a sentence that starts with its name."""


def encode_text(text: str | Collection[str]) -> Array:
    """One string or several as fixed-length UTF-8. HDF5 strings end at NUL, so that is C0 80."""
    parts = [text] if isinstance(text, str) else text
    raw = [part.encode("utf-8", "surrogatepass").replace(b"\0", b"\xc0\x80") for part in parts]
    array = np.array(raw, dtype=h5py.string_dtype("utf-8", max([1, *map(len, raw)])))
    return array.reshape(()) if isinstance(text, str) else array


def decode_text(raw: bytes) -> str:
    return raw.replace(b"\xc0\x80", b"\0").decode("utf-8", "surrogatepass")


def pack(status: str, arrays: Mapping[str, Array], compressed: Collection[str]) -> bytes:
    """The image of a file that holds these arrays, by path."""
    features = (decode_text(name) for name in arrays.get("/requires", ()))
    image, version = io.BytesIO(), max((FEATURES[name] for name in features), default=1)
    links = h5p.create(h5p.LINK_CREATE)
    links.set_create_intermediate_group(True)
    compact = h5p.create(h5p.DATASET_CREATE)
    compact.set_layout(h5d.COMPACT)
    compact.set_obj_track_times(False)
    # The 1.10 layout has a checksum on every header and index.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs.update(format=FORMAT, format_version=version, status=status)
        for path, array in arrays.items():
            if array.nbytes <= _COMPACT_BYTES:
                # Three times as fast as create_dataset, and most of a small file's time is here.
                kind, space = h5t.py_create(array.dtype), h5s.create_simple(array.shape)
                dataset = h5d.create(file.id, path.encode(), kind, space, compact, links)
                dataset.write(h5s.ALL, h5s.ALL, np.asarray(array, order="C"))
            else:
                file.create_dataset(path, data=array, **_storage(array, path in compressed))
    return image.getvalue()


def _storage(array: Array, compress: bool) -> dict[str, Any]:
    if not array.ndim:
        return {}
    rows = min(len(array), max(1, _CHUNK_BYTES * len(array) // array.nbytes))
    options = {"compression": "gzip", "compression_opts": 1, "shuffle": True} if compress else {}
    return {"chunks": (rows, *array.shape[1:]), "fletcher32": True, **options}


def is_foreign(path: str | os.PathLike[str]) -> bool:
    """Whether it is another program's HDF5 file, by its first bytes.

    The library is not asked: it opens no file that is being written, and may hang on a damaged one.
    """
    try:
        with open(path, "rb") as stream:
            head = stream.read(_HEAD_BYTES)
    except OSError:
        return False
    # MATLAB, for one, puts a block of its own first.
    is_hdf5 = any(head.startswith(SIGNATURE, at) for at in (0, *(512 << k for k in range(7))))
    has_our_names = all(name in head for name in (b"format_version", b"status", b"problem"))
    return is_hdf5 and FORMAT.encode() not in head and not has_our_names


class Container:
    """An open file image whose links, storage and sizes have been found harmless."""

    def __init__(self, image: bytes) -> None:
        _require_whole_heaps(image)
        self._file = h5py.File(io.BytesIO(image), "r")
        self._budget = min(MAX_BYTES, _FREE_BYTES + _MAX_INFLATION * len(image))
        self._datasets: dict[str, Any] = {}
        self._members: dict[str, list[str]] = {}

    def close(self) -> None:
        self._file.close()

    def attribute(self, name: str) -> str | int | None:
        """A root attribute; None unless it is one string or one whole number."""
        if name not in self._file.attrs:
            return None
        header = self._file.attrs.get_id(name)
        if header.shape != () or header.get_type().get_class() not in (h5t.STRING, h5t.INTEGER):
            return None
        value = self._file.attrs[name]
        if isinstance(value, bytes):
            return decode_text(value)
        return value if isinstance(value, str) else int(value)

    def survey(self) -> None:
        """List the file's contents, and refuse whatever points outside it or is too large."""
        links: list[tuple[bytes, int]] = []

        def note(path: bytes, info: Any) -> bool | None:
            links.append((path, info.type))
            return len(links) > MAX_LINKS or len(path) > _MAX_PATH or None

        if self._file.id.links.visit(note, info=True, order=h5.ITER_NATIVE):
            raise Refused("holds too many objects, or nests them too deeply")
        for raw, kind in links:
            path = "/" + raw.decode("utf-8", "replace")
            if kind != h5l.TYPE_HARD:
                raise Refused(f"is not self-contained: {path!r} is a soft or external link")
            parent, _, name = path.rpartition("/")
            self._members.setdefault(parent, []).append(name)
            item = h5py.h5o.open(self._file.id, raw)
            if isinstance(item, h5d.DatasetID):
                self._admit(path, item)
            else:
                self._members.setdefault(path, [])

    def _admit(self, path: str, dataset: Any) -> None:
        options = dataset.get_create_plist()
        if options.get_layout() == h5d.VIRTUAL or options.get_external_count():
            raise Refused(f"is not self-contained: the data of {path!r} is stored elsewhere")
        filters = _filters(options)
        if filters != [code for code in _FILTERS if code in filters]:
            raise Refused(f"uses a filter other than shuffle, gzip and fletcher32 on {path!r}")
        shape = dataset.shape or ()
        if options.get_layout() == h5d.CHUNKED:
            chunk = options.get_chunk()
            shape = tuple(max(1, -(-size // c)) * c for size, c in zip(shape, chunk, strict=True))
        # Numbers are widened to eight bytes when they are read. An empty axis counts as one, so
        # that it cannot hide an absurd one.
        count = math.prod(max(size, 1) for size in shape)
        self._budget -= count * max(dataset.get_type().get_size(), 8)
        if self._budget < 0:
            raise Refused(f"declares more data than a file of its size can hold, at {path!r}")
        self._datasets[path] = dataset

    def __contains__(self, path: str) -> bool:
        return path in self._datasets or path in self._members

    def members(self, path: str) -> list[str]:
        """The names in a group; none if it is absent."""
        return self._members.get(path, [])

    def read(self, path: str, kinds: str, shape: tuple[int | None, ...]) -> Array:
        """A dataset of one of these NumPy kinds and of this shape, where None is any length."""
        dataset = self._datasets.get(path)
        if dataset is None:
            raise Refused(f"is damaged: the dataset {path} is missing")
        found, dtype = dataset.shape, dataset.dtype
        if (
            found is None
            or len(found) != len(shape)
            or any(size not in (None, actual) for size, actual in zip(shape, found, strict=True))
        ):
            wanted = str(shape).replace("None", "any")
            raise Refused(f"is damaged: {path} has the shape {found}, where {wanted} is expected")
        # Many variable-length strings could all point at one long text, so only one is taken.
        if "S" in kinds and not shape and dtype.kind == "O" and h5py.check_string_dtype(dtype):
            return np.array(h5py.Dataset(dataset)[()])
        if dtype.kind not in kinds or (dtype.kind != "S" and dtype.itemsize > 8):
            raise Refused(f"is damaged: {path} holds data of the wrong type, {dtype}")
        array = np.zeros(found, dtype)
        if array.size:
            _require_whole_chunks(path, dataset)
            dataset.read(h5s.ALL, h5s.ALL, array)
        return array


def _filters(options: Any) -> list[int]:
    return [options.get_filter(index)[0] for index in range(options.get_nfilters())]


def _require_whole_chunks(path: str, dataset: Any) -> None:
    """Refuse a chunk of another size than it declares: the library would inflate it regardless."""
    options = dataset.get_create_plist()
    if options.get_layout() != h5d.CHUNKED:
        return
    filters, chunks = _filters(options), h5py.Dataset(dataset).iter_chunks()
    size = math.prod(options.get_chunk()) * dataset.dtype.itemsize
    for count, chunk in enumerate(chunks):
        if count > MAX_LINKS:
            raise Refused(f"holds too many chunks in {path}")
        skipped, raw = dataset.read_direct_chunk(tuple(part.start for part in chunk))
        applied = [code for index, code in enumerate(filters) if not skipped >> index & 1]
        if h5z.FILTER_FLETCHER32 in applied:
            raw = raw[:-4]
        if h5z.FILTER_DEFLATE in applied:
            raw = zlib.decompressobj().decompress(raw, size + 1)
        if len(raw) != size:
            raise Refused(f"is damaged: a chunk of {path} does not have the size it declares")


def _require_whole_heaps(image: bytes) -> None:
    """Refuse a broken heap of strings. It has no checksum, and the library can loop on it for ever.

    A heap is a 16-byte header and then objects, each a 16-byte header and its padded text. Object
    number 0 is the free space, whose size counts its header.
    """

    def number(at: int, size: int) -> int:
        return int.from_bytes(image[at : at + size], "little")

    start = image.find(_HEAP)
    while start >= 0:
        at, end = start + 16, start + number(start + 8, 8)
        # The library refuses a heap that ends after the file, and data may look like one by chance.
        while at + 16 <= end <= len(image):
            size = number(at + 8, 8)
            taken = 16 + (size + 7) // 8 * 8 if number(at, 2) else size
            if taken < 16 or at + taken > end:
                raise Refused("is damaged: its heap of strings is broken")
            at += taken
        start = image.find(_HEAP, at)
