"""The first release's presolve, kept only to read its checkpoints. Do not improve it.

A version 1 checkpoint holds its iterate in presolved, scaled coordinates, without the presolve that defines
them. Running the same arithmetic again recovers that. It is dense, as was every solve that wrote such a file.
"""
