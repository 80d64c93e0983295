"""The end-of-day job, priced on a dask.distributed cluster.

Install the same release of sbsm_frame everywhere. To try it on one machine, in three terminals:

    dask scheduler --host 127.0.0.1 --port 8786 --no-dashboard
    dask worker tcp://127.0.0.1:8786 --host 127.0.0.1 --nworkers 2 --nthreads 1 --no-dashboard
    python pipelines/cluster.py tcp://127.0.0.1:8786

Across machines, give each `--host` that machine's address on a private network: a Dask cluster runs the code
of anyone who can reach it. Only this script reads and writes files, so workers need no access to storage.
"""

import sys

from end_of_day import end_of_day, job_parser

if __name__ == "__main__":
    parser = job_parser(__doc__)
    parser.add_argument("scheduler", help="the scheduler's address")
    arguments = parser.parse_args()
    sys.exit(end_of_day(arguments, arguments.scheduler))
