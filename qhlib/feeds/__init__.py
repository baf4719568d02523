"""From vendors' files to Tapes.

    files -> FileSets -> Chunks of rows -> one Part a contract and day -> Flow -> Tape

Each format is a module with `read`, which streams a FileSet as Chunks, and `flow`, which classifies one day of rows.
Hours, gaps, rolls and the audit are the same for all of them: see `days` and `flow`.
"""
