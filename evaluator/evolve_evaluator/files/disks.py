"""This module tells a disk on the network from one in this machine."""

from pathlib import Path

import psutil

_NETWORK_SYSTEMS = ("nfs", "cifs", "smb", "afp", "afs", "lustre", "gpfs", "beegfs", "ceph", "panfs")
_SHARED_SYSTEMS = ("9p", "virtiofs", "vboxsf", "webdav", "wekafs", "fuse.")
"""These serve the folders of a virtual machine's host, or what a user mounts, such as sshfs."""


def on_network_disk(path: Path) -> bool:
    """Tell whether `path` lies on a file system that is remote, or shared with another machine."""
    path = path.resolve()
    mounts = [m for m in psutil.disk_partitions(all=True) if path.is_relative_to(m.mountpoint)]
    if not mounts:
        return path.drive.startswith("\\\\")
    # The deepest mount counts, and of those in one place the latest.
    mount = max(reversed(mounts), key=lambda mount: len(mount.mountpoint))
    remote = "remote" in mount.opts.split(",")
    return remote or mount.fstype.lower().startswith(_NETWORK_SYSTEMS + _SHARED_SYSTEMS)
