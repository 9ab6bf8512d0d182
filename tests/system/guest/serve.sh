#!/bin/bash
# Runs in the guest: takes "SCRIPT STEP" lines from a serial port, and sends back what they print.
# A step's requests to the host go to descriptor 3, which no $(...) captures.
[[ -e /etc/system-test-guest ]] || exit 99

exec 3<>/dev/virtio-ports/steps || exit
systemctl is-system-running --wait
echo '@exit 0' >&3
while read -r script step <&3; do
    bash "/mnt/share/checkout/tests/system/guest/$script" "$step" </dev/null 2>&1 3>&1 | cat >&3
    printf '\n@exit %s\n' "${PIPESTATUS[0]}" >&3
done
