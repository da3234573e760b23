"""This module knows what a program needs to use a GPU, and whether it seems to want one."""

import re
from pathlib import Path

VARIABLES = re.compile(
    r"CUDA_\w+|NVIDIA_(VISIBLE_DEVICES|DRIVER_CAPABILITIES|TF32_OVERRIDE)|GPU_DEVICE_ORDINAL"
    r"|(HIP|ROCR)_VISIBLE_DEVICES|(HIP|ROCM)_PATH|HSA_\w+|NCCL_\w+|XLA_\w+|JAX_PLATFORMS"
    r"|PYTORCH_(CUDA|HIP)_ALLOC_CONF|TORCH_CUDA_ARCH_LIST"
)
"""These environment variables choose a GPU, or say how it is used."""
_DEVICE_FOLDER = Path("/dev")
_COMPUTE_DEVICES = ("nvidia*", "kfd", "dxg")
"""These are NVIDIA's devices, AMD's, and that of WSL."""
_LIBRARIES = re.compile(
    r"(?<![a-z])(cuda|nvcc|hipcc|rocm|cupy|pycuda|triton|torch|jax|tensorflow|pyopencl)(?![a-z])",
    re.IGNORECASE,
)


def devices() -> list[Path]:
    """Return the devices of this machine's GPUs, or nothing if it has none to compute on."""
    found = [path for pattern in _COMPUTE_DEVICES for path in _DEVICE_FOLDER.glob(pattern)]
    if not found:
        return []
    return [*found, *_DEVICE_FOLDER.glob("dri/renderD*")]


def notices(evaluator_text: str) -> list[str]:
    """Return a notice if an evaluator seems to want a GPU that this machine has."""
    if (named := _LIBRARIES.search(evaluator_text)) and devices():
        return [
            f"The evaluator names {named[0]}, but the sandbox hides this machine's GPU unless "
            "sandbox.gpu is true."
        ]
    return []
