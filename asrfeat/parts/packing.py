"""Values as JSON plus a dictionary of tensors, which is how saved systems and cached stages are stored."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from asrfeat.errors import InputError
from asrfeat.parts.fingerprint import fingerprint
from asrfeat.parts.saved import KINDS, PLAIN, Saved, is_users_class


def pack(value: Any) -> tuple[Any, dict[str, Tensor]]:
    """A description of the value that JSON can hold, and the tensors that the description names.

    Every JSON object has one key that says what it is ("part", "tensor" or "map"), so that no word of a lexicon can be
    mistaken for such a marker.
    """
    tensors: dict[str, Tensor] = {}
    storages: set[int] = set()
    stored: dict[Any, tuple[str, Tensor]] = {}  # a language model may serve several passes, and is written once

    def encode(value: Any, path: str) -> Any:
        if type(value) in PLAIN:
            return value
        if isinstance(value, Saved):
            if KINDS.get(getattr(value, "kind", "")) is not type(value):
                raise TypeError(
                    f'{type(value).__qualname__} cannot be stored until its class line gives it a kind="..."'
                )
            arguments = {name: encode(item, f"{path}.{name}") for name, item in value.arguments().items()}
            state = {name: encode(item, f"{path}.{name}") for name, item in value.other_state().items()}
            return {"part": [value.kind, arguments, state] if state else [value.kind, arguments]}
        if isinstance(value, Tensor):
            # Each call of `state_dict` gives new tensors on the same memory, and those are stored only once.
            memory = value.device, value.data_ptr(), value.dtype, value.shape, value.stride()
            if memory in stored:
                return {"tensor": stored[memory][0]}
            tensor = value.detach().cpu().contiguous()
            storage = tensor.untyped_storage()
            # Safetensors cannot store tensors that share memory, so a view is copied.
            owns_storage = storage.data_ptr() not in storages and storage.nbytes() == tensor.nbytes
            name = f"{len(tensors)}{path}"
            tensors[name] = tensor if owns_storage else tensor.clone()
            storages.add(storage.data_ptr())
            stored[memory] = name, value
            return {"tensor": name}
        if isinstance(value, Mapping | nn.ModuleDict):
            if not all(isinstance(key, str) for key in value):
                raise TypeError(f"{path}: a saved dictionary needs text keys")
            return {"map": {key: encode(item, path) for key, item in value.items()}}
        if isinstance(value, list | tuple | nn.ModuleList | nn.ParameterList):
            return [encode(item, path) for item in value]
        if isinstance(value, nn.Module):
            raise InputError(
                f"the argument {path[1:]} is a {type(value).__name__}, which cannot be saved; make it in __init__"
            )
        return value

    description = encode(value, "")
    del encode  # it refers to itself, and so would hold the tensors until the next garbage collection
    return description, tensors


def unpack(
    description: Any,
    tensors: Mapping[str, Tensor],
    device: torch.device | str = "cpu",
    find: Callable[[str], type[Saved]] = KINDS.__getitem__,
) -> Any:
    """The value that `pack` described, with its tensors on the device. `find` gives the class of each kind."""

    def decode(value: Any) -> Any:
        match value:
            case {"part": [kind, arguments]}:
                return _rebuilt(find(kind), decode({"map": arguments}), None)
            case {"part": [kind, arguments, state]}:
                return _rebuilt(find(kind), decode({"map": arguments}), decode({"map": state}))
            case {"tensor": name}:
                return tensors[name].to(device)
            case {"map": items}:
                return {key: decode(item) for key, item in items.items()}
            case list():
                return [decode(item) for item in value]
        return value

    value = decode(description)
    del decode  # as in `pack`
    return value


def _rebuilt(kind: type[Saved], arguments: dict[str, Any], state: dict[str, Any] | None) -> Saved:
    if not is_users_class(kind) or not issubclass(kind, nn.Module):
        return kind.from_stored(arguments)
    with torch.random.fork_rng([]):  # a user's class may draw weights, which are then replaced
        part = kind.from_stored(arguments)
        initial_state = part.other_state()
        if state is None and initial_state:
            second_state = kind.from_stored(arguments).other_state()
            if fingerprint(initial_state) != fingerprint(second_state):
                raise InputError(f"its {kind.kind} draws weights that were not saved with it; run its experiment again")
    if state is not None:
        if changed := sorted(initial_state.keys() ^ state.keys()):
            raise InputError(f"the class of {kind.kind} has changed since it was saved, in {', '.join(changed)}")
        part.load_state_dict(state, strict=False, assign=True)
    return part.eval()
