"""Small models and scores for the tests of CTC decoding."""

import itertools
import math
import string

import numpy as np
import torch

from asrfeat.language.arpa import write_ngram
from asrfeat.language.ngram import END, START, Ngram, Section

LETTERS = ["<pad>", "|", *string.ascii_lowercase, "'"]
SENTENCES = ["the cat sat on the mat", "the dog sat on a log", "a cat and a dog", "the cat ran"]


def bigram(sentences=SENTENCES):
    """Each pair that the sentences have is likely, and any other backs off."""
    texts = [[START, *sentence.split(), END] for sentence in sentences]
    words = list(dict.fromkeys([START, END, *(word for text in texts for word in text)]))
    pairs = sorted({(words.index(a), words.index(b)) for text in texts for a, b in itertools.pairwise(text)})
    size = len(words)
    unigrams = Section(np.arange(size)[:, None], np.full(size, -math.log(size)), np.full(size, -1.0))
    return Ngram.of(words, [unigrams, Section(np.array(pairs), np.full(len(pairs), -1.0), np.zeros(len(pairs)))])


def arpa(path, sentences=SENTENCES):
    write_ngram(path, bigram(sentences))
    return path


def frames(tokens, *rows, blank=0, rest=1e-7):
    """Log probabilities. A row is a token or a mapping of tokens to probabilities, and is followed by a blank."""
    table = torch.full((2 * len(rows), len(tokens)), rest)
    table[1::2, blank] = 1.0
    for number, row in enumerate(rows):
        for token, probability in ({row: 1.0} if isinstance(row, str) else row).items():
            table[2 * number, tokens.index(token)] = probability
    return (table / table.sum(1, keepdim=True)).log()


def spoken(text, **unsure):
    """The letters of a text. A capital stands for the mapping that is given under its name."""
    return frames(LETTERS, *(unsure.get(letter, letter) for letter in text.replace(" ", "|")))


def noisy(text, seed, noise=3.0):
    clean = spoken(text).clamp(min=-10)
    return clean + noise * torch.randn(clean.shape, generator=torch.Generator().manual_seed(seed)).clamp(max=2.6)
