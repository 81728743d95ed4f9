"""Looking into stores, and altering them as an accident or another program would."""

import json

import xxhash
import zarr


def manifest_of(path):
    return json.loads((path / "zarr.json").read_text())["attributes"]["dlp"]


def edit_manifest(path, change, *, seal):
    """Apply `change` to the manifest and, if `seal`, give it a checksum that matches."""
    document = json.loads((path / "zarr.json").read_text())
    manifest = document["attributes"]["dlp"]
    change(manifest)
    if seal:
        del manifest["checksum"]
        text = json.dumps(manifest, sort_keys=True, separators=(",", ":"))
        manifest["checksum"] = xxhash.xxh3_128_hexdigest(text.encode())
    (path / "zarr.json").write_text(json.dumps(document))


def snapshot(path):
    """Every file under `path`, with its contents."""
    files = (file for file in path.rglob("*") if file.is_file())
    return {file.relative_to(path).as_posix(): file.read_bytes() for file in files}


def recode(source, target, chunk, storage_options=None):
    """Copy a store with Zarr alone, into other chunks and Zarr's default compression."""
    old = zarr.open_group(source, mode="r")
    new = zarr.open_group(target, mode="w", storage_options=storage_options)
    new.attrs.update(old.attrs.asdict())
    for name, node in old.members(max_depth=None):
        if isinstance(node, zarr.Array):
            new.create_array(name, data=node[...], chunks=(chunk,) * node.ndim)


DAMAGE = {
    "deleted": lambda file: file.unlink(),
    "emptied": lambda file: file.write_bytes(b""),
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-1]),
    "extended": lambda file: file.write_bytes(file.read_bytes() + b"\1"),
    "flipped": lambda file: file.write_bytes(_flip_middle(file.read_bytes())),
}


def _flip_middle(contents):
    flipped = bytearray(contents)
    flipped[len(flipped) // 2] ^= 1
    return flipped
