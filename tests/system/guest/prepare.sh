#!/bin/bash
# Runs in the chroot, once for each Debian release: makes a bare system one that qemu can boot.
set -euo pipefail
[[ -e /etc/system-test-guest ]] || exit 99

# btvirt is only unpacked, since installing it would bring bluez, which is the installer's job.
cd /tmp
apt-get -qq download bluez-test-tools
dpkg-deb --extract bluez-test-tools*.deb tools
cp tools/usr/bin/btvirt /usr/local/bin/
rm -r tools bluez-test-tools*.deb

mktirfs -o /boot/initrd -m no -M no \
    --include-modules=virtio_pci,virtio_blk,crc32c_generic,ext4 "$(ls /lib/modules)"
cp /boot/vmlinuz-* /boot/kernel
