"""State, both hooks and options: netsim check examples/outer_loop.py:OuterLoop"""

import dataclasses

import numpy as np

import netsim


class OuterLoop:
    """Outer-loop link adaptation, for a base station whose CSI is old or noisy.

    It shows the inner scheduler each user's gains less a back-off. That rises by `step_db` after a
    failed block and falls after a decoded one, so that it rests where `block_error` of them fail.
    """

    def __init__(self, inner="min-power", step_db=1.0, block_error=0.01):
        self.inner = netsim.get_scheduler(inner)  # one that has no hooks of its own
        self.up_db, self.down_db = step_db, step_db * block_error / (1 - block_error)

    def on_start(self, run):
        self.backoff_db = np.zeros(len(run.user_names))
        self.counters = {"failed_blocks": 0}

    def schedule(self, frame):
        scale = 10 ** (-self.backoff_db[frame.user_ids] / 10)
        return self.inner.schedule(dataclasses.replace(frame, gains=frame.gains * scale[:, None]))

    def on_feedback(self, feedback):
        self.backoff_db[feedback.user_ids] += np.where(feedback.decoded, -self.down_db, self.up_db)
        self.backoff_db.clip(0, 20, out=self.backoff_db)
        self.counters["failed_blocks"] += int((~feedback.decoded).sum())
