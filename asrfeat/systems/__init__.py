"""Whole recognisers: a front end, an acoustic model and a decoder, and what is built from several of them."""
