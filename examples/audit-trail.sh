#!/bin/sh
# An audit trail, from a piped file to an auditor who has no node.
#
# A company feeds its access log to its node. Four notaries acknowledge it. Later the company shows
# an auditor one line, with a receipt that reveals no other. Everything runs on loopback, in a
# temporary directory. Set BFTLOG if `bftlog` is not on your PATH.
set -eu

bftlog=$(realpath "$(command -v "${BFTLOG:-bftlog}")")
work=$(mktemp -d)
nodes=
finish() {
    for node in $nodes; do kill "$node" 2>/dev/null || true; done
    wait
    rm -rf "$work"
}
trap finish EXIT
trap 'exit 130' INT TERM
cd "$work"

# start HOME FLAG...: runs a node, and waits until it answers.
start() {
    home=$1
    shift
    "$bftlog" --home "$home" run --listen 127.0.0.1:0 --no-discovery "$@" 2>"$home.log" &
    nodes="$nodes $!"
    until "$bftlog" --home "$home" status >/dev/null 2>&1; do
        kill -0 $! || { cat "$home.log" >&2; exit 1; }
        sleep 0.05
    done
}

# field HOME NAME: one field of a node's status.
field() {
    "$bftlog" --home "$1" status | awk -v name="$2" '$1 == name { print $2; exit }'
}

echo "1. Four notaries start. The company and the auditor agree to trust any three."
start company
echo "notaries = [" >quorum.toml
for notary in bank insurer regulator union; do
    start $notary --notary
    "$bftlog" --home company connect "$(field $notary listen)" >/dev/null
    echo "  \"$(field $notary notary)\", # $notary" >>quorum.toml
done
echo "]" >>quorum.toml
cat quorum.toml

echo
echo "2. The company pipes its access log in, and waits until it can no longer take it back."
seq 1000 | sed 's/.*/door & was opened/' |
    "$bftlog" --home company append --lines --settle --quorum quorum.toml --wait 1m

echo
echo "3. The auditor asks about line 617. The company sends a receipt."
"$bftlog" --home company receipt me:617 --quorum quorum.toml >receipt.json
echo "receipt.json has $(wc -c <receipt.json) bytes"

echo
echo "4. The auditor checks it, with the quorum file and nothing else."
"$bftlog" verify receipt.json --quorum quorum.toml --network default

echo
echo "5. Had the company passed it off as another line, the check would fail."
sed 's/"seq":617,/"seq":618,/' receipt.json >altered.json
if "$bftlog" verify altered.json --quorum quorum.toml 2>&1; then exit 1; fi
