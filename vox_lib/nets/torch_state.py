"""Torch's global settings, as VoX's networks need them. The caller's come back afterwards."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import torch


@contextmanager
def own_settings(threads: int = 1) -> Iterator[None]:
    """Torch's defaults: single precision on the CPU, with gradients and no autocast."""
    with ExitStack() as restore:
        restore.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(threads)
        restore.callback(torch.set_default_dtype, torch.get_default_dtype())
        torch.set_default_dtype(torch.float32)
        # These three slow every call, so each is entered only where it changes something.
        if torch.empty(0).device.type != "cpu":
            restore.enter_context(torch.device("cpu"))
        if torch.is_inference_mode_enabled():
            restore.enter_context(torch.inference_mode(False))
        for device in filter(torch.is_autocast_enabled, ("cpu", "cuda")):
            restore.enter_context(torch.autocast(device, enabled=False))
        with torch.enable_grad():
            yield


@contextmanager
def flushing_denormals() -> Iterator[None]:
    """Adam's moments of rare inputs decay into them, and crawl."""
    with np.errstate(under="ignore"):  # Torch cannot be asked, so a product shows it.
        was_on = not np.finfo(np.float32).tiny * np.float32(0.5)
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(was_on)
