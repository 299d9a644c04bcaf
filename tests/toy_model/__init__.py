"""The least that a model can be, added as docs/development.md says.

It explores at random, and plans by backward induction on the stored steps of a Discrete task.
"""
