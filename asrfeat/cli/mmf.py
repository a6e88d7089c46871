"""Convert between saved systems and HTK's text model files."""

import argparse
import logging
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from asrfeat.cli._files import add_force_argument, load_frontend, load_system
from asrfeat.errors import InputError

if TYPE_CHECKING:
    from asrfeat.frontend.base import FrontEnd

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    directions = parser.add_subparsers(dest="direction", required=True)
    out = directions.add_parser("export", help="write a saved system's models as an MMF")
    out.add_argument("model", type=Path, metavar="MODEL")
    out.add_argument("--out", type=Path, required=True, metavar="FILE")
    back = directions.add_parser("import", help="make a saved system from context-independent HTK models")
    back.add_argument("files", type=Path, nargs="+", metavar="MMF")
    back.add_argument("--out", type=Path, required=True, metavar="MODEL")
    back.add_argument("--lexicon", type=Path, required=True, metavar="FILE")
    back.add_argument("--arpa", type=Path, metavar="FILE", help="an n-gram; without one, all words are equally likely")
    features = back.add_mutually_exclusive_group()
    features.add_argument(
        "--config", type=Path, action="append", metavar="HTK_CONFIG", help="HCopy's settings; it may be repeated"
    )
    features.add_argument("--frontend", metavar="FRONTEND|MODEL", help="a front end that makes the models' features")
    back.add_argument("--sample-rate", type=int, help="of the models' training audio (needed without a SOURCERATE)")
    back.add_argument("--lm-weight", type=float, help="HVite's -s (15 with --arpa, else 1)")
    back.add_argument("--penalty", type=float, default=-10.0, help="HVite's -p (%(default)s)")
    add_force_argument(out)
    add_force_argument(back)


def main(args: argparse.Namespace) -> int:
    from asrfeat.formats.mmf import write_mmf
    from asrfeat.formats.outputs import writing_file
    from asrfeat.hmm.htk import to_mmf
    from asrfeat.runs.storage import DESCRIPTION, TENSORS, located

    if args.direction == "export":
        system = load_system(args.model, "cpu")
        inputs = [located(args.model) / name for name in (DESCRIPTION, TENSORS)]
        with writing_file(args.out, "mmf export", force=args.force, inputs=inputs) as out:
            write_mmf(out, to_mmf(system.model, system.frontend.htk_kind))
    else:
        _import(args)
    return 0


def _import(args: argparse.Namespace) -> None:
    from asrfeat.formats.mmf import read_mmf
    from asrfeat.hmm.acceptor import Pauses
    from asrfeat.hmm.htk import from_mmf
    from asrfeat.hmm.topology import SHORT_PAUSE, SILENCE
    from asrfeat.language.lexicon_files import read_lexicon
    from asrfeat.runs.storage import save
    from asrfeat.search.options import MAX_ACTIVE, SearchOptions
    from asrfeat.systems.system import System

    mmf = read_mmf(*args.files)
    source = args.files[0]
    lexicon = read_lexicon(args.lexicon)
    if not set(lexicon.phones) <= mmf.models.keys():
        lexicon = read_lexicon(args.lexicon, keep_stress=True)
    if lacking := sorted(set(lexicon.phones) - mmf.models.keys()):
        raise InputError(f"{source}: has no model for these phones of {args.lexicon}: {', '.join(lacking)}")
    frontend, rate = _frontend(args, mmf.kind, mmf.states[0].means.shape[1])

    edges = [SILENCE] if SILENCE in mmf.models else [None]
    between = [SHORT_PAUSE if SHORT_PAUSE in mmf.models else None, *filter(None, edges)]
    grammar = _grammar(args.arpa, lexicon) if args.arpa else {}
    weight = (15.0 if grammar else 1.0) if args.lm_weight is None else args.lm_weight
    pauses = Pauses(edges, between, edges, after_last=True)
    search = SearchOptions(weight, args.penalty, 400.0, MAX_ACTIVE if grammar and not grammar["compiled"] else None)
    save(System(rate, frontend, from_mmf(mmf), lexicon, pauses, search, **grammar), args.out, args.force)


def _grammar(path: Path, lexicon: Any) -> dict[str, Any]:
    """A bigram becomes a graph, as in HTK. A longer model is applied during the search."""
    from asrfeat.language.arpa import read_ngram
    from asrfeat.language.vocabularies import shared_words

    ngram = read_ngram(path)
    shared_words(ngram, lexicon, str(path), log.warning)
    return {"ngram": ngram, "compiled": ngram.order <= 2}


def _frontend(args: argparse.Namespace, kind: str, dim: int) -> tuple["FrontEnd", int]:
    import torch

    from asrfeat.formats.audio import MAX_RATE, MIN_RATE
    from asrfeat.formats.htk_config import read_config
    from asrfeat.frontend.frames import Frames
    from asrfeat.frontend.htk_settings import frontend_of

    source, rate = args.files[0], None
    if args.sample_rate is not None and not MIN_RATE <= args.sample_rate <= MAX_RATE:
        raise InputError(f"--sample-rate {args.sample_rate}: give it in samples a second")
    if args.config:
        named = ", ".join(map(str, args.config))
        frontend, rate = frontend_of([setting for path in args.config for setting in read_config(path)], kind, named)
        if rate and args.sample_rate not in (None, rate):
            raise InputError(f"{named}: SOURCERATE means {rate} Hz, but --sample-rate is {args.sample_rate}")
    elif args.frontend:
        named = f"--frontend {args.frontend}"
        frontend, rate = load_frontend(args.frontend, "cpu")
        if rate and args.sample_rate not in (None, rate):
            raise InputError(f"{named} is for {rate} Hz, but --sample-rate is {args.sample_rate}")
        frontend = _of_kind(frontend, kind, f"{source}: its features are {kind}, and {named}")
    else:
        named = "frontend=mfcc, which is assumed without --config or --frontend,"
        frontend = _frontend_of(kind, source)
    if not (rate := rate or args.sample_rate):
        raise InputError(
            f"{source}: an MMF does not say the sample rate of its training audio, and with a wrong one the models "
            "hear wrong words; give --sample-rate, or a --config that has SOURCERATE"
        )
    if (given := frontend(Frames.of([torch.zeros(rate)], rate)).dim) != dim:
        raise InputError(f"{source}: its models take {dim} features, and {named} gives {given}")
    return frontend, rate


def _of_kind(frontend: "FrontEnd", kind: str, fault: str) -> "FrontEnd":
    """The front end if it makes this kind of features, with the mean removed if only that is lacking."""
    from asrfeat.frontend.base import Chain
    from asrfeat.frontend.htk_settings import Kind
    from asrfeat.frontend.normalise import Normalise

    first: Any = next(iter(Chain([frontend])))
    wanted = Kind.of(kind)
    made = Kind.of(frontend.htk_kind)
    statics = Kind.of(first.htk_kind)
    if wanted.base == "USER" or wanted == made:
        return frontend
    if wanted == (made.base, made.qualifiers | {"Z"}) and hasattr(first, "bands"):
        columns = first.bands if made.base in ("FBANK", "MELSPEC") else first.cepstra + ("0" in made.qualifiers)
        return Chain([frontend, Normalise("utterance", variance=False, columns=columns)])
    if made.base == "USER" and statics in (made, (wanted.base, wanted.qualifiers & {"0", "E"})):
        log.warning("%s has stages that HTK lacks, so it cannot be checked", fault)
        return frontend
    made_kind = first.htk_kind if made.base == "USER" else frontend.htk_kind
    raise InputError(f"{fault} makes {made_kind}; give HCopy's settings with --config")


def _frontend_of(kind: str, source: Path) -> "FrontEnd":
    """An MMF names the kind of its features and none of their settings, so these are the `mfcc` front end's."""
    from asrfeat.frontend.base import Chain
    from asrfeat.frontend.deltas import Deltas
    from asrfeat.frontend.mfcc import Mfcc
    from asrfeat.frontend.normalise import Normalise

    if not re.fullmatch(r"MFCC_E(_D(_A)?)?(_Z)?", kind):
        raise InputError(f"{source}: its features are {kind}; give HCopy's settings with --config, or a --frontend")
    log.warning("%s: no --config is given, so the settings of frontend=mfcc are assumed; HTK's defaults differ", source)
    mfcc = Mfcc()
    centred = [Normalise("utterance", variance=False, columns=mfcc.cepstra)] if kind.endswith("_Z") else []
    return Chain([mfcc, Deltas(kind.count("_D") + kind.count("_A")), *centred])
