"""Run a study on SLURM: python deploy/slurm.py STUDY --out CUBE.zarr --jobs 16 --host LOGIN_NODE

It needs dask-jobqueue and cryptography. This environment and the cube must be on a file system that all nodes share.
"""

import argparse

from dask_jobqueue import SLURMCluster
from distributed import Client

import vasim


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study")
    parser.add_argument("--out", required=True)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--cores", type=int, default=1, help="workers in each job")
    parser.add_argument("--gigabytes", type=float, default=2, help="memory for each worker")
    parser.add_argument("--walltime", default="04:00:00")
    parser.add_argument("--queue")
    parser.add_argument("--host", default="127.0.0.1", help="this machine's address as compute nodes see it")
    parser.add_argument("--print-script", action="store_true", help="show the batch script and submit nothing")
    options = parser.parse_args()

    study = vasim.load_study(options.study)
    cluster = SLURMCluster(
        cores=options.cores,
        processes=options.cores,
        memory=f"{options.gigabytes * options.cores}GB",
        walltime=options.walltime,
        queue=options.queue,
        security=True,  # TLS with keys made for this run alone
        shared_temp_directory=".",
        scheduler_options={"host": options.host, "dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with cluster, Client(cluster) as client:
        if options.print_script:
            print(cluster.job_script())
            return
        cluster.scale(jobs=options.jobs)
        results = vasim.run(study, options.out, client=client, progress=True)
        summary = vasim.summary(results, client=client)
    print(summary.to_dataframe()[["mean", "mean_se", "std", "cte_95"]])


if __name__ == "__main__":
    main()
