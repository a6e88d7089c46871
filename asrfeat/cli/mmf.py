"""Convert between saved systems and HTK's text model files."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

from asrfeat.cli._files import load_frontend, load_system
from asrfeat.errors import InputError

if TYPE_CHECKING:
    from asrfeat.frontend.base import FrontEnd


def add_arguments(parser: argparse.ArgumentParser) -> None:
    directions = parser.add_subparsers(dest="direction", required=True)
    out = directions.add_parser("export", help="write a saved system's models as an MMF")
    out.add_argument("model", type=Path, metavar="MODEL")
    out.add_argument("--out", type=Path, required=True, metavar="FILE")
    back = directions.add_parser("import", help="make a saved system from context-independent HTK models")
    back.add_argument("files", type=Path, nargs="+", metavar="MMF")
    back.add_argument("--out", type=Path, required=True, metavar="MODEL")
    back.add_argument("--lexicon", type=Path, required=True, metavar="FILE")
    back.add_argument("--arpa", type=Path, metavar="FILE", help="a bigram; without one, all words are equally likely")
    back.add_argument("--frontend", metavar="FRONTEND|MODEL", help="needed unless the kind is MFCC_E[_D][_A][_Z]")
    back.add_argument("--sample-rate", type=int, default=16000, help="of the models' training audio (%(default)s)")
    back.add_argument("--lm-weight", type=float, help="HVite's -s (15 with a bigram, else 1)")
    back.add_argument("--penalty", type=float, default=-10.0, help="HVite's -p (%(default)s)")


def main(args: argparse.Namespace) -> int:
    from asrfeat.formats.mmf import write_mmf
    from asrfeat.hmm.htk import to_mmf

    if args.direction == "export":
        system = load_system(args.model, "cpu")
        write_mmf(args.out, to_mmf(system.model, system.frontend.htk_kind))
    else:
        _import(args)
    return 0


def _import(args: argparse.Namespace) -> None:
    import torch

    from asrfeat.formats.mmf import read_mmf
    from asrfeat.frontend.frames import Frames
    from asrfeat.hmm.htk import from_mmf
    from asrfeat.hmm.network import Pauses
    from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
    from asrfeat.language.arpa import read_arpa
    from asrfeat.language.lexicon_files import read_lexicon
    from asrfeat.runs.storage import save
    from asrfeat.search.decoder import Search
    from asrfeat.search.system import System

    mmf, source, lexicon = read_mmf(*args.files), args.files[0], read_lexicon(args.lexicon)
    if not set(lexicon.phones) <= mmf.models.keys():
        lexicon = read_lexicon(args.lexicon, keep_stress=True)
    if lacking := sorted(set(lexicon.phones) - mmf.models.keys()):
        raise InputError(f"{source}: has no model for these phones of {args.lexicon}: {', '.join(lacking)}")
    if args.sample_rate < 1000:
        raise InputError(f"--sample-rate {args.sample_rate}: give it in samples a second")
    frontend, rate = load_frontend(args.frontend, "cpu") if args.frontend else (_frontend_of(mmf.kind, source), None)
    rate, dim = rate or args.sample_rate, mmf.states[0].means.shape[1]
    if (given := frontend(Frames.of([torch.zeros(rate)], rate)).dim) != dim:
        raise InputError(f"{source}: its models take {dim} features, and the front end gives {given}; see --frontend")

    edges = [SILENCE] if SILENCE in mmf.models else [None]
    between = [SHORT_PAUSE if SHORT_PAUSE in mmf.models else None, *filter(None, edges)]
    bigram = read_arpa(args.arpa) if args.arpa else None
    weight = (15.0 if bigram else 1.0) if args.lm_weight is None else args.lm_weight
    pauses, search = Pauses(edges, between, edges, after_last=True), Search(weight, args.penalty, 400.0)
    save(System(rate, frontend, from_mmf(mmf), lexicon, pauses, search, bigram), args.out)


def _frontend_of(kind: str, source: Path) -> "FrontEnd":
    """An MMF names the kind of its features and none of their settings, so these are the `mfcc` front end's."""
    from asrfeat.frontend.base import Chain
    from asrfeat.frontend.deltas import Deltas
    from asrfeat.frontend.mfcc import Mfcc
    from asrfeat.frontend.normalise import Normalise

    if not re.fullmatch(r"MFCC_E(_D(_A)?)?(_Z)?", kind):
        raise InputError(f"{source}: its features are {kind}; name a front end that makes them with --frontend")
    mfcc = Mfcc()
    centred = [Normalise("utterance", variance=False, columns=mfcc.cepstra)] if kind.endswith("_Z") else []
    return Chain([mfcc, Deltas(kind.count("_D") + kind.count("_A")), *centred])
