#!/usr/bin/env bash
# Make the keys for a cluster over TLS: deploy/tls.sh FOLDER
# Copy the folder to the same path on each machine, and source FOLDER/env before dask or vasim runs there.
set -euo pipefail
umask 077
mkdir "${1:?give a new folder for the keys}"
cd "$1"
openssl req -x509 -newkey rsa:3072 -nodes -days 365 -subj /CN=vasim -keyout key.pem -out certificate.pem 2>/dev/null
{
  echo "export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True"
  echo "export DASK_DISTRIBUTED__COMM__TLS__CA_FILE='$PWD/certificate.pem'"
  for role in SCHEDULER WORKER CLIENT; do
    echo "export DASK_DISTRIBUTED__COMM__TLS__${role}__CERT='$PWD/certificate.pem'"
    echo "export DASK_DISTRIBUTED__COMM__TLS__${role}__KEY='$PWD/key.pem'"
  done
} > env
