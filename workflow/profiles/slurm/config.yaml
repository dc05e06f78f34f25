# snakemake --workflow-profile workflow/profiles/slurm
executor: slurm
jobs: 100
# The jobs that wait share this many cores. It is large, so that each can have max-threads.
cores: 10000
# The most threads that one job asks for.
max-threads: 4
rerun-incomplete: true
# One line for each job, in place of Snakemake's own output.
logger: shoal
# Seconds to wait for a file to appear on a shared file system.
latency-wait: 60
# Each rule has its own mem_mb and runtime (minutes). Change them, and name your account, like this:
# set-resources:
#   sweep_shard:
#     runtime: 600
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
