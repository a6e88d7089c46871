"""Short ways to run a decoder on features."""

from asrfeat.search.graph_decoder import GraphDecoder

PAUSE_UNITS = {"sil", "sp"}


def graph_decoder(model, acceptor):
    return GraphDecoder(model, acceptor, PAUSE_UNITS)


def decode(decoder, frames, options, detail="times"):
    return decoder.decode(decoder.model.scores(frames), options, detail)


def lattices(decoder, frames, options, tokens=3, width=200.0):
    return decoder.lattices(decoder.model.scores(frames), options, tokens, width)
