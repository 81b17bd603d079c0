#!/bin/sh
# Gates a CI job on a run: gate.sh CONFIG [BASELINE_FOLDER]
# It fails if a check fails, or if the results have moved from the baseline by more than Monte Carlo error.
set -u
reports=${REPORTS:-reports}
mkdir -p "$reports"

# A folder of its own, so that `latest` is this run even beside other jobs.
runs=$(mktemp -d "$reports/run.XXXXXX")
sampler run "$1" --quiet --output-dir "$runs" --junit "$reports/checks.xml"
code=$?
case $code in
    0) ;;
    3) echo "A check failed: see $runs/latest/report.html" >&2; exit 3 ;;
    *) exit $code ;;
esac

if [ $# -gt 1 ]; then
    sampler compare "$2" "$runs/latest" --junit "$reports/baseline.xml"
fi
