#!/bin/sh
# Usage: enter.sh TREE SHARE SCRIPT [ARGUMENT...]
# Runs one of guest/'s scripts in a chroot. Its mounts and processes end with it.
set -eu
if [ $$ != 1 ]; then
    exec unshare --mount --uts --ipc --pid --kill-child sh "$0" "$@"
fi
tree=$1 share=$2 script=$3
shift 3
[ -e "$tree/etc/system-test-guest" ]
mount -t proc -o ro proc "$tree/proc"
mount --bind -o ro "$share" "$tree/mnt/share"
exec chroot "$tree" env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin LANG=C.UTF-8 \
    bash "/mnt/share/checkout/tests/system/guest/$script" "$@"
