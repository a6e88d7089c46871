"""Triton kernels. A function that has no twin here is the reference's, run on the device of the data."""
