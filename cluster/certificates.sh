#!/bin/sh
# Make a private authority, and one certificate that scheduler, workers and clients all present.
#
#     sh cluster/certificates.sh FOLDER && . FOLDER/env
#
# Whoever can read FOLDER can run code on the cluster.
set -eu
umask 077
mkdir -p "${1:?give a folder for the keys}"
cd "$1"

key="-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
openssl req -x509 $key -days 365 -subj /CN=dlp-authority -keyout ca.key -out ca.pem \
    -addext keyUsage=critical,keyCertSign
openssl req -x509 $key -days 365 -subj /CN=dlp -keyout key.pem -out cert.pem \
    -CA ca.pem -CAkey ca.key -addext basicConstraints=critical,CA:FALSE
rm ca.key # so that no further certificate can be made

tls=DASK_DISTRIBUTED__COMM__TLS
{
    echo "export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True"
    echo "export DASK_DISTRIBUTED__COMM__DEFAULT_SCHEME=tls"
    echo "export ${tls}__CA_FILE='$PWD/ca.pem'"
    for role in SCHEDULER WORKER CLIENT; do
        echo "export ${tls}__${role}__CERT='$PWD/cert.pem' ${tls}__${role}__KEY='$PWD/key.pem'"
    done
} > env
