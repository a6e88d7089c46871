"""Bringing the description of a saved system from an earlier format up to the current one.

| format 1 | format 2 |
|---|---|
| a `bigram` of dictionaries, under the argument `bigram` | an `ngram` of order two, with `compiled` |
| a front end that ends in `encoded`, and an emission `lfmmi` | one `network` |
| an emission `hybrid`, with a `tdnn` | a `network` whose `tdnnf` computes the same function |

Models of format 1 have no `scale`. Their scores were made to suit their saved weights and beams, so it is 1.
"""

from collections.abc import Mapping
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from asrfeat.language.bigram import bigram_of
from asrfeat.nets.bodies import Tdnn
from asrfeat.nets.scorer import NetworkScorer
from asrfeat.parts.packing import unpack

Tensors = Mapping[str, Tensor]
Arguments = dict[str, Any]


def from_format_1(value: Any, tensors: Tensors, device: torch.device | str) -> Any:
    """A part that has to be computed anew stands in the result as an object, which `unpack` passes on as it is."""
    match value:
        case {"part": ["bigram", arguments]}:
            return bigram_of(**unpack({"map": arguments}, tensors))
        case {"part": ["hybrid", arguments]}:
            layers = unpack({"map": arguments["network"]["part"][1]}, tensors)
            return _hybrid(layers, **unpack({"map": arguments | {"network": None}}, tensors)).to(device)
        case {"part": [kind, arguments, *state]}:
            arguments = {name: from_format_1(item, tensors, device) for name, item in arguments.items()}
            if kind in ("system", "aligner", "dynamic_sharing"):
                arguments = _with_network(_with_ngram(arguments))
            return {"part": [kind, arguments, *state]}
        case {"map": items}:
            return {"map": {key: from_format_1(item, tensors, device) for key, item in items.items()}}
        case list() if any(isinstance(item, dict) for item in value):
            return [from_format_1(item, tensors, device) for item in value]
    return value


def _with_ngram(system: Arguments) -> Arguments:
    bigram = system.pop("bigram", None)
    return system if bigram is None else system | {"ngram": bigram, "compiled": True}


def _with_network(system: Arguments) -> Arguments:
    model = system["model"]["part"][1]
    match model["emission"]:
        case {"part": ["lfmmi", layer]}:
            body = system["frontend"]["part"][1]["stages"].pop()["part"][1]
            output = {"output_weight": layer["weight"], "output_bias": layer["bias"]}
            model["emission"] = {"part": ["network", body | output | {"usual_misfit": layer.get("slack", 0.0)}]}
    return system


def _hybrid(
    layers: Arguments,
    mean: Float[Tensor, " dim"],
    deviation: Float[Tensor, " dim"],
    outputs: Tensor,
    priors: Float[Tensor, " outputs"],
    scale: float,
    network: None,
) -> NetworkScorer:
    """Its scores lack the softmax's divisor, which is the same for all the pdfs of a frame, and so for all paths.

    A stored layer is W0 x(t - s) + W1 x(t) + W2 x(t + s). It becomes a factorised layer with no bypass, whose
    bottleneck holds W0 x(t - s) + W1 x(t) and W2 x(t) side by side. The way out takes the first now, and the second a
    step ahead.
    """
    (first, *later, last), biases, steps = layers["weights"], layers["biases"], layers["steps"]
    hidden = len(first)
    identity = torch.eye(hidden)
    zeros = torch.zeros(hidden, hidden)

    taps = first.view(hidden, 3, len(mean)) / deviation  # the first layer also standardises the features
    window = torch.zeros(hidden, len(mean), 2 * steps[0] + 1)
    window[:, :, :: steps[0]] = taps.mT
    weights = {"first.weight": window.flatten(1), "first.bias": biases[0] - (taps * mean).sum((1, 2))}
    for number, weight in enumerate(later):
        before, now, after = weight.chunk(3, dim=1)
        weights[f"down.{number}.weight"] = torch.cat([before, zeros, now, after])
        weights[f"up.{number}.weight"] = torch.cat([identity, zeros, zeros, identity], dim=1)
        weights[f"up.{number}.bias"] = biases[number + 1]
    weights["last.weight"] = identity

    with torch.random.fork_rng([]):
        body = Tdnn(len(mean), hidden, 2 * hidden, len(later), hidden, layers["dropout"], steps, stride=1, bypass=0.0)
    return NetworkScorer(body, weights, scale * last[outputs], scale * (biases[-1] - priors.log())[outputs])
