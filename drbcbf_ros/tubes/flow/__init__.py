"""`tube: flow`: a tube along the current flow, for any smooth model with kinks. docs/flow-tube.md has the proof.

A model becomes a `graph` of a few kinds of operation, and then a `program` that forms.c runs on Taylor forms. The C
code knows nothing of any model, so it is compiled once for all of them.
"""
