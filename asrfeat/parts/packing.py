"""Values as JSON plus a dictionary of tensors, which is how saved systems and cached stages are stored."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from asrfeat.errors import InputError
from asrfeat.parts.fingerprint import fingerprint
from asrfeat.parts.saved import KINDS, PLAIN, Saved, is_users_class


def pack(value: Any) -> tuple[Any, dict[str, Tensor]]:
    """Every JSON object has one key that says what it is, so that no word of a lexicon can pass for a marker."""
    tensors: dict[str, Tensor] = {}
    storages: set[int] = set()
    stored: dict[int, tuple[str, Tensor]] = {}  # a language model may serve several passes, and is written once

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
            if id(value) in stored:
                return {"tensor": stored[id(value)][0]}
            tensor = value.detach().cpu().contiguous()
            storage = tensor.untyped_storage()
            whole = storage.data_ptr() not in storages and storage.nbytes() == tensor.nbytes
            tensors[name := f"{len(tensors)}{path}"] = tensor if whole else tensor.clone()  # safetensors shares nothing
            storages.add(storage.data_ptr())
            stored[id(value)] = name, value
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

    return encode(value, ""), tensors


def unpack(
    description: Any,
    tensors: Mapping[str, Tensor],
    device: torch.device | str = "cpu",
    find: Callable[[str], type[Saved]] = KINDS.__getitem__,
) -> Any:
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

    return decode(description)


def _rebuilt(kind: type[Saved], arguments: dict[str, Any], state: dict[str, Any] | None) -> Saved:
    if not is_users_class(kind) or not issubclass(kind, nn.Module):
        return kind.from_stored(arguments)
    with torch.random.fork_rng([]):  # a user's class may draw weights, which are then replaced
        part = kind.from_stored(arguments)
        made = part.other_state()
        if state is None and made and fingerprint(made) != fingerprint(kind.from_stored(arguments).other_state()):
            raise InputError(f"its {kind.kind} draws weights that were not saved with it; run its experiment again")
    if state is not None:
        if changed := sorted(made.keys() ^ state.keys()):
            raise InputError(f"the class of {kind.kind} has changed since it was saved, in {', '.join(changed)}")
        part.load_state_dict(state, strict=False, assign=True)
    return part.eval()
