#!/bin/sh
# Uploads the simulated trial, runs an analysis, and saves its report and main table in the current folder.
# Usage: sh examples/curl.sh [URL]. Set MNAR_API_KEY if the service needs a key.
set -eu
url=${1:-http://127.0.0.1:8000}
here=$(dirname "$0")

call() { curl --silent --show-error --fail-with-body --header "Authorization: Bearer ${MNAR_API_KEY:-none}" "$@"; }

dataset=$(call "$url/v1/datasets?filename=trial.csv" --data-binary "@$here/simulated-trial.csv" | jq -er .id)
job=$(jq --arg id "$dataset" '{dataset_id: $id, analysis: .}' "$here/isni.json" |
    call "$url/v1/jobs" --header 'Content-Type: application/json' --header 'Prefer: wait=60' --data-binary @- | jq -er .id)

call "$url/v1/jobs/$job/report" --output report.html
call "$url/v1/jobs/$job/tables/parameters.csv" --output parameters.csv
cat parameters.csv
