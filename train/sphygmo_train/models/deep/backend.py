"""TensorFlow and Keras, imported quietly and set up to repeat their results. Import them only through here."""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")  # oneDNN is many times slower on long 1-D kernels

# TensorFlow's libraries write to standard error as they load, before any log level applies.
with tempfile.TemporaryFile() as _chatter:
    sys.stderr.flush()
    _stderr = os.dup(2)
    os.dup2(_chatter.fileno(), 2)
    try:
        import keras
        import tensorflow as tf

        tf.config.set_visible_devices([], "GPU")
    finally:
        os.dup2(_stderr, 2)
        os.close(_stderr)

tf.get_logger().setLevel("ERROR")
tf.config.experimental.enable_op_determinism()

__all__ = ["keras", "pack_model", "tf", "unpack_model"]


def pack_model(model: Any) -> NDArray[np.uint8]:
    """The bytes of its .keras file."""
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder) / "model.keras")
        return np.frombuffer((Path(folder) / "model.keras").read_bytes(), np.uint8)


def unpack_model(content: NDArray[np.uint8]) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "model.keras").write_bytes(content.tobytes())
        return keras.saving.load_model(Path(folder) / "model.keras", compile=False, safe_mode=True)
