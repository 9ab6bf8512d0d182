#!/bin/bash
# Runs in the chroot: the installer of "checkout" or "released", and what the test needs to get in.
set -euo pipefail
[[ -e /etc/system-test-guest ]] || exit 99
here=$(dirname "$0")

# Packages must start no service here.
printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
chmod +x /usr/sbin/policy-rc.d
PIP_NO_INDEX=1 PIP_FIND_LINKS=/mnt/share/wheels "/mnt/share/$1/deploy/install.sh" --mosquitto
rm /usr/sbin/policy-rc.d

echo pi >/etc/hostname
echo '127.0.0.1 localhost pi pi.local homeassistant.local' >/etc/hosts
: >/etc/resolv.conf
echo 'share /mnt/share 9p ro,trans=virtio,msize=262144 0 0' >/etc/fstab
mkdir -p /etc/systemd/system.conf.d
printf '[Manager]\nDefaultTimeoutStartSec=600\nDefaultDeviceTimeoutSec=600\n' >/etc/systemd/system.conf.d/emulated.conf
cp "$here"/test-*.service /etc/systemd/system/
systemctl --quiet add-wants multi-user.target test-steps.service test-radio.service
systemctl --quiet mask getty.target timers.target \
    e2scrub_reap.service ldconfig.service
