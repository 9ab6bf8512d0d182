#!/bin/bash
# Runs in the guest: two of btvirt's controllers, in range of each other. The host plays the
# headband on one. The other becomes this machine's adapter, on a serial line as a Pi's is.
set -euo pipefail
[[ -e /etc/system-test-guest ]] || exit 99

controller=UNIX-CONNECT:/tmp/bt-server-le,forever,interval=0.5
rm -f /run/adapter
btvirt -s &
socat "$controller" OPEN:/dev/virtio-ports/headband &
socat "$controller" PTY,rawer,link=/run/adapter &
until [[ -e /run/adapter ]]; do sleep 0.5; done
btattach --bredr /run/adapter --protocol h4 &
wait -n
