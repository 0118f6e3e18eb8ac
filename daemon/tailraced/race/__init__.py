"""The races of a partition: their state, their checkpoints and the solver.

A **race** is one definition of an experiment, from its submission to its end. A **run** is one call
of the simulator. Released records call a race's id `run`, so every attribute of that name holds
such an id.

A **report** (`Progress`) is what a race's owner last wrote on the status topic. A **fence** notes
where each partition ended when a race was submitted, so that no earlier record counts for it. A
**step** is a checkpoint as the log stores it.
"""
