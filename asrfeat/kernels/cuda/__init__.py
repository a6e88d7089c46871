"""The Triton back end. For a function that is missing here, the reference's runs on the device of the data.

A "program" is Triton's word for a thread block. A mask named `valid` marks the threads that have an item to work on.
"""
