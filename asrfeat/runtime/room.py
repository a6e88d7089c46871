"""Sizes of batches that follow a GPU's memory."""

import torch


def room_for(least: int, bytes_each: int, device: torch.device) -> int:
    """How many of something are taken at once: on a GPU as many as its memory allows, and on the CPU `least`."""
    return max(least, gpu_memory(device) // bytes_each) if device.type == "cuda" else least


def gpu_memory(device: torch.device) -> int:
    """The whole of it and not what is free, so that the batches, and with them the results, repeat."""
    return torch.cuda.get_device_properties(device).total_memory
