"""The command of one job: ``python -m shoal.pipeline JOB THREADS LOG``, where JOB is JSON."""

import sys

from shoal.pipeline.handover import hand_over

if (status := hand_over(sys.argv[1:])) is None:
    from shoal.pipeline.worker import work

    status = work(*sys.argv[1:])
sys.exit(status)
