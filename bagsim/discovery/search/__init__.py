"""The steps that PCMCI+, PC and PCMCI share, written for any independence test.

Every function here is a `step`: compiled into one kernel with ParCorr or splines, and run as plain
Python with a test such as GPDC, whose own cost dwarfs the interpreter's.
"""
