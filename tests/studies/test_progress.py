"""A run says which study takes the time."""

from networks import decay, in_series, vessel

import simrtd
from simrtd._progress import listening


def test_every_task_is_named_after_its_study_and_its_mesh():
    tasks = []
    with listening(lambda task, share_done: tasks.append(task)):
        simrtd.run(in_series(vessel("dispersion", peclet=5), reactions=decay(1, 2)))
    assert {task.split("'")[1] for task in tasks} == {"rtd", "steady", "transient", "micromixing"}
    assert "Study 'transient': choosing the times" in tasks
    assert "Study 'transient': finer mesh 1: integrating" in tasks
