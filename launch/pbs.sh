#!/usr/bin/env bash
# Runs a case under PBS. Shortly before the time limit the run stops with a checkpoint and status
# 75; submit it again with --restart to continue. See docs/clusters.md.
#
#   qsub -l select=2:ncpus=16:mpiprocs=16 -l walltime=12:00:00 \
#        -v DDCOUPLE_HOME=/path/to/ddcouple,CASE=dam.toml,ARGS=--restart launch/pbs.sh
#
#PBS -N ddcouple
#PBS -j oe
#PBS -r n
set -euo pipefail

say() { printf 'launch/pbs.sh: %s\n' "$*" >&2; }

# Not every qsub passes arguments to a script, so they may come as CASE and ARGS.
if [[ $# == 0 && -n ${CASE:-} ]]; then
    read -ra arguments <<<"${ARGS:-}"
    set -- "$CASE" "${arguments[@]}"
fi
if [[ -z ${PBS_JOBID:-} || $# == 0 ]]; then
    say "usage: qsub -v DDCOUPLE_HOME=CHECKOUT,CASE=FILE[,ARGS=...] launch/pbs.sh"
    exit 2
fi

cd "$PBS_O_WORKDIR"
home=${DDCOUPLE_HOME:-$PWD}
if [[ ! -x $home/launch/run ]]; then
    say "there is no launch/run in $home; set DDCOUPLE_HOME to the checkout of ddcouple"
    exit 2
fi
"$home/launch/setup"

# Keep a tenth of the time, between 20 s and 10 min, for the last window and the checkpoint.
wall_time=()
if [[ $(qstat -f "$PBS_JOBID") =~ Resource_List.walltime\ =\ ([0-9]+):([0-9]+):([0-9]+) ]]; then
    part=("${BASH_REMATCH[@]}")
    left=$(((10#${part[1]} * 60 + 10#${part[2]}) * 60 + 10#${part[3]} - SECONDS))
    margin=${DDCOUPLE_MARGIN:-$((left < 200 ? 20 : left > 6000 ? 600 : left / 10))}
    wall_time=(--wall-time $((left > margin ? left - margin : 1)))
else
    say "qstat names no time limit, so the run will not stop before one"
fi

exec "$home/launch/run" -n "$(grep -c . "$PBS_NODEFILE")" run "${wall_time[@]}" "$@"
