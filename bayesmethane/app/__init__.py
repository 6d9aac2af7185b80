"""The page of `bayesmethane app`. It reads through `recordings`, and fits by running a command.

Files and the texts of fields make an `Analysis`. Its `Preview` says how they were understood, and
holds the `Command` that a `Run` then runs.
"""
